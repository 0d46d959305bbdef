//! What derived code refers to. None of it is public API.

#![allow(missing_debug_implementations)]

mod captive;
mod field;
mod finalizers;

pub use captive::{DerivedScoped, DerivedTransient};
pub use finalizers::DisposeCheck;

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
    pub use super::field::{IsClone as _, IsNotClone as _, IsNotParam as _, IsParam as _};
    pub use super::finalizers::{
        WithAsyncDispose as _, WithDispose as _, WithoutAsyncDispose as _, WithoutDispose as _,
    };
}
