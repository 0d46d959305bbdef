//! The graph of the traits and async requests. `S0` stands for a pool and `S1` for configuration,
//! `Id` and `User` come with each request, and the service and both repos are behind traits:
//!
//! ```text
//! Handler(Service, Id) → Service(RepoA, RepoB, S1) → RepoA(Tx, S1), RepoB(Tx, User) → Tx(S0)
//! ```

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{Describe, Node};

macro_rules! inputs {
    ($($name:ident)*) => {$(
        #[derive(Default)]
        pub struct $name(AtomicU64);

        impl $name {
            #[inline]
            pub fn new(value: u64) -> Self {
                Self(value.into())
            }

            /// For containers that take no inputs, where this is a scoped service to be filled in.
            #[inline]
            pub fn set(&self, value: u64) {
                self.0.store(value, Relaxed);
            }
        }

        impl Describe for $name {
            fn describe(&self) -> Node {
                let (address, serial) = (std::ptr::from_ref(self).addr(), Some(self.0.load(Relaxed)));
                Node { name: stringify!($name), address, serial, holds: Vec::new() }
            }
        }
    )*};
}
inputs!(Id User);

/// The values of one request's `Id` and `User`.
#[derive(Clone, Copy)]
pub struct Inputs {
    pub id: u64,
    pub user: u64,
}

/// Defines the three traits in the calling module, with `$bound` as a further supertrait.
macro_rules! traits {
    ($($bound:path)?) => {
        pub trait AnyRepoA: $crate::graph::Describe + Send + Sync $(+ $bound)? {}
        pub trait AnyRepoB: $crate::graph::Describe + Send + Sync $(+ $bound)? {}
        pub trait AnyService: $crate::graph::Describe + Send + Sync $(+ $bound)? {}
    };
}
pub(crate) use traits;

/// Ties the calling module's services to their traits, and lets all but `Tx` be checked.
macro_rules! implement {
    ($($life:lifetime)?) => {
        impl AnyRepoA for RepoA $(<$life>)? {}
        impl AnyRepoB for RepoB $(<$life>)? {}
        impl AnyService for Service $(<$life>)? {}

        $crate::graph::describe! {
            RepoA $(<$life>)? { tx, s1 };
            RepoB $(<$life>)? { tx, user };
            Service $(<$life>)? { a, b, s1 };
            Handler $(<$life>)? { service, id };
        }
    };
}
pub(crate) use implement;

/// Defines the traits and services in the calling module. They hold a concrete type through `$Ptr`,
/// and a trait object through `$Dyn`.
macro_rules! services {
    ($Ptr:ident, $Dyn:ident $(, $bound:path)?) => {
        use $crate::graph::layered::{Id, User};
        use $crate::graph::{S0, S1};

        $crate::graph::layered::traits!($($bound)?);
        $crate::graph::layered::implement!();
        $crate::graph::services!(@tx $Ptr);
        $crate::graph::describe! { Tx { s0 } serial in state; }
        $crate::graph::services! {
            @structs
            RepoA { tx: $Ptr<Tx>, s1: $Ptr<S1> }
            RepoB { tx: $Ptr<Tx>, user: $Ptr<User> }
            Service { a: $Dyn<dyn AnyRepoA>, b: $Dyn<dyn AnyRepoB>, s1: $Ptr<S1> }
            Handler { service: $Dyn<dyn AnyService>, id: $Ptr<Id> }
        }
    };
}
pub(crate) use services;

/// The graph over `Arc`, for contenders that finalize `Tx` themselves.
pub mod finalized {
    use std::sync::Arc;

    services!(Arc, Arc);
}
