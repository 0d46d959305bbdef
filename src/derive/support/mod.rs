//! What derived code refers to. None of it is public API.

#![allow(missing_debug_implementations)]

mod captive;
mod finalizers;

pub use captive::{DerivedScoped, DerivedTransient};

use crate::param::Param;
use std::marker::PhantomData;

/// Asks whether `T` has some trait, without requiring it.
///
/// A call on `&Probe<T>` picks the method implemented for `Probe<T>` if its bounds can hold, and
/// otherwise the one for `&Probe<T>`, which takes one more reference to reach.
pub struct Probe<T>(PhantomData<T>);

impl<T> Probe<T> {
    pub const NEW: Self = Self(PhantomData);
}

/// The traits that have those methods. Derived code imports them without their names.
pub mod probes {
    pub use super::captive::{HoldsNeither as _, HoldsScoped as _, HoldsTransient as _};
    pub use super::finalizers::{
        WithAsyncDispose as _, WithDispose as _, WithoutAsyncDispose as _, WithoutDispose as _,
    };
}

/// `Param`, with the advice that suits a field.
#[diagnostic::on_unimplemented(
    message = "a field of type `{Self}` cannot be injected",
    label = "the container cannot supply this",
    note = "hold a service `T` as `Dep<T>` or `Arc<T>`, where `T` is `Send + Sync`",
    note = "if this is not a dependency, mark it `#[service(default)]` or `#[service(default = ...)]`"
)]
pub trait Field {
    type Param: Param;
}

#[diagnostic::do_not_recommend]
impl<P: Param> Field for P {
    type Param = P;
}

pub const fn services_are_send_and_sync<T: Send + Sync>() {}
