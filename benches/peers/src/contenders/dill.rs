//! dill: a catalog of builders. A scope is a chained catalog that holds a cache.

use std::sync::Arc;

use dill::{Catalog, component, scopes::TransactionCache};

use crate::{
    graph::{S0, S1, Transaction, describe_services, each_singleton, finalize_on_drop},
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("dill", Kind::RunTime)
        .singletons()
        .scopes()
        .requests()
        .builds()
        .traits::<layered::App>()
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

finalize_on_drop!(Tx);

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

describe_services!();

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

mod layered {

    use std::sync::Arc;

    use dill::{Catalog, component, scopes::TransactionCache};

    use super::Tx;
    use crate::{
        graph::{
            S0, S1,
            layered::{self, Id, Inputs, User},
        },
        harness::{Sink, TraitRequests},
    };

    layered::traits!();
    layered::implement!();

    #[component]
    #[dill::scope(dill::scopes::Transaction)]
    #[dill::interface(dyn AnyRepoA)]
    struct RepoA {
        tx: Arc<Tx>,
        s1: Arc<S1>,
    }

    #[component]
    #[dill::scope(dill::scopes::Transaction)]
    #[dill::interface(dyn AnyRepoB)]
    struct RepoB {
        tx: Arc<Tx>,
        user: Arc<User>,
    }

    #[component]
    #[dill::scope(dill::scopes::Transaction)]
    #[dill::interface(dyn AnyService)]
    struct Service {
        a: Arc<dyn AnyRepoA>,
        b: Arc<dyn AnyRepoB>,
        s1: Arc<S1>,
    }

    #[component]
    #[dill::scope(dill::scopes::Transaction)]
    struct Handler {
        service: Arc<dyn AnyService>,
        id: Arc<Id>,
    }

    pub struct App(Catalog);

    impl TraitRequests for App {
        fn build() -> Self {
            let mut builder = Catalog::builder();
            builder.add_value(S0::default()).add_value(S1::default());
            builder.add::<Tx>().add::<RepoA>().add::<RepoB>().add::<Service>().add::<Handler>();
            Self(builder.build())
        }

        fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            let mut scope = self.0.builder_chained();
            scope.add_value(TransactionCache::new());
            scope.add_value(Id::new(inputs.id)).add_value(User::new(inputs.user));
            sink.pointer(scope.build().get_one::<Handler>().unwrap());
        }
    }
}
