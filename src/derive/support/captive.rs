//! Captive dependencies as type errors, so that `cargo check` and editors show them.
//!
//! For each field, a derived singleton calls `probe.__held().by::<Self>()`. Where the field holds a
//! derived scoped or transient service, `by` has a bound that nothing meets.

use super::Probe;
use crate::api::Lazy;
use crate::arena::Dep;
use crate::param::{FromParam, Named, Owned};
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::sync::Arc;

/// Implemented by `#[service(scoped)]`.
pub trait DerivedScoped {}

/// Implemented by `#[service(transient)]`.
pub trait DerivedTransient {}

/// A parameter that keeps instances of one service.
pub trait Holder {
    type Held: ?Sized;
}

macro_rules! holders {
    ($([$($generics:tt)*] $holder:ty => $held:ty;)*) => {
        $(impl<$($generics)*> Holder for $holder {
            type Held = $held;
        })*
    };
}

holders! {
    [T: ?Sized] Dep<T> => T;
    [T: ?Sized] Arc<T> => T;
    [T: ?Sized] Lazy<T> => T;
    [T] Owned<T> => T;
    [P: Holder] Option<P> => P::Held;
    [P: Holder] Vec<P> => P::Held;
    [P: Holder] BTreeMap<String, P> => P::Held;
    [N, P: Holder] Named<N, P> => P::Held;
    [P: FromParam<Source: Holder>] P => <P::Source as Holder>::Held;
}

#[diagnostic::on_unimplemented(
    message = "the singleton `{Self}` cannot hold the scoped service `{Held}`",
    label = "this would outlive the scope that it belongs to",
    note = "make `{Self}` scoped, make `{Held}` a singleton, or hold a `ScopeFactory` and open a scope for each use",
    note = "under `Rules::Elevate`, write `#[service(singleton, allow_captive)]`"
)]
pub trait MayHoldScoped<Held: ?Sized> {}

#[diagnostic::on_unimplemented(
    message = "the singleton `{Self}` cannot hold the transient service `{Held}`",
    label = "this one instance would be kept for good",
    note = "make `{Self}` scoped or transient, make `{Held}` a singleton, or hold a `Factory<{Held}>`",
    note = "under `Rules::Elevate`, write `#[service(singleton, allow_captive)]`"
)]
pub trait MayHoldTransient<Held: ?Sized> {}

pub struct Scoped<T: ?Sized>(PhantomData<T>);

impl<T: ?Sized> Scoped<T> {
    pub fn by<Singleton: MayHoldScoped<T>>(self) {}
}

pub trait HoldsScoped<T: ?Sized> {
    fn __held(&self) -> Scoped<T> {
        Scoped(PhantomData)
    }
}

impl<P: Holder<Held: DerivedScoped>> HoldsScoped<P::Held> for Probe<P> {}

pub struct Transient<T: ?Sized>(PhantomData<T>);

impl<T: ?Sized> Transient<T> {
    pub fn by<Singleton: MayHoldTransient<T>>(self) {}
}

pub trait HoldsTransient<T: ?Sized> {
    fn __held(&self) -> Transient<T> {
        Transient(PhantomData)
    }
}

impl<P: Holder<Held: DerivedTransient>> HoldsTransient<P::Held> for Probe<P> {}

pub struct Harmless;

impl Harmless {
    pub fn by<Singleton>(self) {}
}

pub trait HoldsNeither {
    fn __held(&self) -> Harmless {
        Harmless
    }
}

impl<P> HoldsNeither for &Probe<P> {}
