//! The traits a contender implements. Results go to a [`Sink`], so the code that is checked is the
//! code that is timed.

use std::{hint::black_box, ops::Deref};

use crate::graph::{Describe, layered::Inputs};

/// Receives a resolved service and drops it.
pub trait Sink {
    fn pointer(&mut self, service: impl Deref<Target: Describe>);
    fn value(&mut self, service: impl Describe);
}

/// The sink of the timed loops.
pub struct Discard;

impl Sink for Discard {
    #[inline(always)]
    fn pointer(&mut self, service: impl Deref<Target: Describe>) {
        black_box(service);
    }

    #[inline(always)]
    fn value(&mut self, service: impl Describe) {
        black_box(service);
    }
}

/// A container of singletons. `singleton_methods!` writes everything but `build`.
pub trait Singletons: Sized + Sync + 'static {
    /// Registers the graph and builds the container.
    fn build() -> Self;
    /// Resolves `S0`.
    fn singleton(&self, sink: &mut impl Sink);
    /// Resolves `S0` to `S7`.
    fn eight(&self, sink: &mut impl Sink);
    /// Resolves all 14, which warms the container.
    fn all(&self, sink: &mut impl Sink);
}

pub trait Requests: Singletons {
    /// Opens a scope, resolves `Handler` and closes the scope.
    fn request(&self, sink: &mut impl Sink);
    /// Resolves `Job`.
    fn transient(&self, sink: &mut impl Sink);
}

pub trait Scopes: Singletons {
    type Scope<'a>;
    /// False if opening builds the scoped services, so that no scope is ever empty.
    const CAN_BE_EMPTY: bool = true;

    fn open(&self) -> Self::Scope<'_>;
    /// Resolves `Handler`, or `Tx` if nothing else can be scoped.
    fn scoped(scope: &Self::Scope<'_>, sink: &mut impl Sink);

    /// Runs once before `scoped` is timed, for containers that cannot fill a scope on demand.
    fn fill(&self, _scope: &mut Self::Scope<'_>) {}

    #[inline]
    fn close(scope: Self::Scope<'_>) {
        drop(scope);
    }
}

/// A container of the [layered](crate::graph::layered) graph.
pub trait TraitRequests: Sized + 'static {
    fn build() -> Self;
    /// Opens a scope, supplies both inputs, resolves `Handler` and closes the scope.
    fn request(&self, inputs: Inputs, sink: &mut impl Sink);
}

/// As [`TraitRequests`], with a `Tx` whose constructor and finalizer are each awaited.
pub trait AsyncRequests: Sized + Sync + 'static {
    fn build() -> Self;
    fn request(&self, inputs: Inputs, sink: &mut impl Sink) -> impl Future<Output = ()>;
}

/// Writes the resolving methods of [`Singletons`] from one expression that resolves `$T`.
macro_rules! singleton_methods {
    (|$this:ident, $T:ident| $get:expr) => {
        #[inline(always)]
        fn singleton(&self, sink: &mut impl $crate::harness::Sink) {
            let $this = self;
            $crate::graph::each_singleton!([S0] |$T| sink.pointer($get));
        }

        #[inline(always)]
        fn eight(&self, sink: &mut impl $crate::harness::Sink) {
            // Hidden anew for each type, so that eight resolves cannot share their loads.
            $crate::graph::each_singleton!([S0 S1 S2 S3 S4 S5 S6 S7] |$T| {
                let $this = std::hint::black_box(self);
                sink.pointer($get)
            });
        }

        fn all(&self, sink: &mut impl $crate::harness::Sink) {
            let $this = self;
            $crate::graph::each_singleton!(|$T| sink.pointer($get));
        }
    };
}
pub(crate) use singleton_methods;
