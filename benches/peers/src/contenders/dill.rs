//! dill: a catalog of builders. A scope is a chained catalog that holds a cache.

use std::sync::Arc;

use dill::{Catalog, component, scopes::TransactionCache};

use crate::{
    graph::{S0, S1, Transaction, describe, each_singleton},
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("dill", Kind::RunTime)
        .note("Singletons are ready-made values, which skips a lock. A scope is a chained catalog with a `TransactionCache`.")
        .note("It has no finalizers, so `Tx` uses `Drop`. The build leaves out the optional `validate`.")
        .singletons()
        .scopes()
        .requests()
        .builds()
        .finish()
}

// dill reads dependencies through an attribute on each type, so the common types will not do.
struct Tx {
    s0: Arc<S0>,
    state: Transaction,
}

#[component]
#[dill::scope(dill::scopes::Transaction)]
impl Tx {
    fn new(s0: Arc<S0>) -> Self {
        Self { s0, state: Transaction::begin() }
    }
}

impl Drop for Tx {
    fn drop(&mut self) {
        self.state.finalize();
    }
}

#[component]
#[dill::scope(dill::scopes::Transaction)]
struct RepoA {
    s1: Arc<S1>,
    tx: Arc<Tx>,
}

#[component]
#[dill::scope(dill::scopes::Transaction)]
struct RepoB {
    s0: Arc<S0>,
    tx: Arc<Tx>,
}

#[component]
#[dill::scope(dill::scopes::Transaction)]
struct Service {
    s1: Arc<S1>,
    a: Arc<RepoA>,
    b: Arc<RepoB>,
}

#[component]
#[dill::scope(dill::scopes::Transaction)]
struct Handler {
    s0: Arc<S0>,
    service: Arc<Service>,
}

#[component]
struct Job {
    s0: Arc<S0>,
    s1: Arc<S1>,
}

describe! {
    Tx { s0 } serial in state;
    RepoA { s1, tx };
    RepoB { s0, tx };
    Service { s1, a, b };
    Handler { s0, service };
    Job { s0, s1 };
}

struct App(Catalog);

impl Singletons for App {
    fn build() -> Self {
        let mut builder = Catalog::builder();
        each_singleton!(|T| builder.add_value(T::default()));
        builder
            .add::<Job>()
            .add::<Tx>()
            .add::<RepoA>()
            .add::<RepoB>()
            .add::<Service>()
            .add::<Handler>();
        Self(builder.build())
    }

    singleton_methods!(|app, T| app.0.get_one::<T>().unwrap());
}

impl Scopes for App {
    type Scope<'a> = Catalog;

    #[inline]
    fn open(&self) -> Catalog {
        self.0.builder_chained().add_value(TransactionCache::new()).build()
    }

    #[inline]
    fn scoped(scope: &Catalog, sink: &mut impl Sink) {
        sink.pointer(scope.get_one::<Handler>().unwrap());
    }
}

impl Requests for App {
    fn request(&self, sink: &mut impl Sink) {
        Self::scoped(&self.open(), sink);
    }

    #[inline]
    fn transient(&self, sink: &mut impl Sink) {
        sink.pointer(self.0.get_one::<Job>().unwrap());
    }
}
