//! Injecting a field, in such a way that a wrong type gets one error, at that field.

use super::Probe;
use crate::param::{Cloned, Param};
use std::marker::PhantomData;

/// Required of a field that is not a [`Param`]. It has no impls, only advice.
#[diagnostic::on_unimplemented(
    message = "a field of type `{Self}` cannot be injected",
    label = "the container cannot supply this",
    note = "hold a service `T` as `Dep<T>` or `Arc<T>`, where `T` is `Send + Sync`",
    note = "to hold a clone of a service such as a pool, mark it `#[service(clone)]`",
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
        unreachable!(
            "nothing has the required trait, so a program that would call this does not compile"
        )
    }
}

pub trait IsNotParam {
    fn __field<T: Field>(&self) -> Refused<T> {
        Refused(PhantomData)
    }
}

impl<P> IsNotParam for &Probe<P> {}

/// Required of a `clone` field that is not `Clone`. It has no impls, only advice.
#[diagnostic::on_unimplemented(
    message = "a field of type `{Self}` cannot be a clone of a service",
    label = "this is not `Clone`",
    note = "implement `Clone`, or remove `clone` and hold the service as `Dep<{Self}>`"
)]
pub trait CloneField {}

/// Tells the compiler that a constructor's parameter is a clone of a `T`.
pub struct InjectedClone<T>(PhantomData<fn(T) -> T>);

impl<T> InjectedClone<T> {
    #[inline]
    pub fn take(&self, parameter: Cloned<T>) -> T {
        parameter.0
    }
}

pub trait IsClone {
    fn __clone_field<T>(&self) -> InjectedClone<T> {
        InjectedClone(PhantomData)
    }
}

impl<P: Clone> IsClone for Probe<P> {}

pub trait IsNotClone {
    fn __clone_field<T: CloneField>(&self) -> Refused<T> {
        Refused(PhantomData)
    }
}

impl<P> IsNotClone for &Probe<P> {}
