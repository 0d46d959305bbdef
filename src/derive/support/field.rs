//! Injecting a field, in such a way that a wrong type gets one error, at that field.

use super::Probe;
use crate::param::Param;
use std::marker::PhantomData;

/// Required of a field that is not a [`Param`]. It has no impls, only advice.
#[diagnostic::on_unimplemented(
    message = "a field of type `{Self}` cannot be injected",
    label = "the container cannot supply this",
    note = "hold a service `T` as `Dep<T>` or `Arc<T>`, where `T` is `Send + Sync`",
    note = "if this is not a dependency, mark it `#[service(default)]` or `#[service(default = ...)]`"
)]
pub trait Field {}

/// Tells the compiler that a constructor's parameter is a `T`.
pub struct Injected<T>(PhantomData<fn(T) -> T>);

impl<T> Injected<T> {
    #[inline]
    pub fn take(&self, parameter: T) -> T {
        parameter
    }
}

pub trait IsParam {
    fn __field<T>(&self) -> Injected<T> {
        Injected(PhantomData)
    }
}

impl<P: Param> IsParam for Probe<P> {}

/// Takes a valid parameter in place of `T`, so that the constructor raises no second error.
pub struct Refused<T>(PhantomData<fn(T) -> T>);

impl<T> Refused<T> {
    pub fn take(&self, _: ()) -> T {
        unreachable!("nothing is a `Field`, so a program that would call this does not compile")
    }
}

pub trait IsNotParam {
    fn __field<T: Field>(&self) -> Refused<T> {
        Refused(PhantomData)
    }
}

impl<P> IsNotParam for &Probe<P> {}
