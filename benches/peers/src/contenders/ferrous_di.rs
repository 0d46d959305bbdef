//! ferrous-di: factories that resolve their own dependencies, and a cell per scoped service.

use std::{
    pin::pin,
    task::{Context, Waker},
};

use ferrous_di::{Dispose, Resolver, Scope, ServiceCollection, ServiceProvider};

use crate::{
    graph::{each_singleton, finalized::*},
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("ferrous-di", Kind::RunTime)
        .singletons()
        .scopes()
        .requests()
        .builds()
        .traits::<layered::App>()
        .finish()
}

struct App(ServiceProvider);

impl Dispose for Tx {
    fn dispose(&self) {
        self.finalize();
    }
}

impl Singletons for App {
    fn build() -> Self {
        let mut services = ServiceCollection::new();
        each_singleton!(|T| services.add_singleton_factory(|_| T::default()));
        services
            .add_transient_factory(|r| Job::new(r.get_required(), r.get_required()))
            .add_scoped_factory(|r| Tx::new(r.get_required()))
            .add_scoped_factory(|r| {
                let repo = RepoA::new(r.get_required(), r.get_required());
                // A disposer needs the `Arc`, which `Tx`'s own factory never sees.
                r.register_disposer(repo.tx.clone());
                repo
            })
            .add_scoped_factory(|r| RepoB::new(r.get_required(), r.get_required()))
            .add_scoped_factory(|r| {
                Service::new(r.get_required(), r.get_required(), r.get_required())
            })
            .add_scoped_factory(|r| Handler::new(r.get_required(), r.get_required()));
        Self(services.build())
    }

    singleton_methods!(|app, T| app.0.get_required::<T>());
}

impl Scopes for App {
    type Scope<'a> = Scope;

    #[inline]
    fn open(&self) -> Scope {
        self.0.create_scope()
    }

    #[inline]
    fn scoped(scope: &Scope, sink: &mut impl Sink) {
        sink.pointer(scope.get_required::<Handler>());
    }

    // With only sync disposers one poll finishes, so no executor is charged to the crate.
    #[inline]
    fn close(scope: Scope) {
        let poll = pin!(scope.dispose_all()).poll(&mut Context::from_waker(Waker::noop()));
        assert!(poll.is_ready());
    }
}

impl Requests for App {
    fn request(&self, sink: &mut impl Sink) {
        let scope = self.open();
        Self::scoped(&scope, sink);
        Self::close(scope);
    }

    #[inline]
    fn transient(&self, sink: &mut impl Sink) {
        sink.pointer(self.0.get_required::<Job>());
    }
}

mod layered {

    use std::sync::Arc;

    use ferrous_di::{Dispose, Resolver, ServiceCollection, ServiceProvider};

    use crate::{
        graph::{
            S0, S1,
            layered::{Id, Inputs, User, finalized::*},
        },
        harness::{Scopes, Sink, TraitRequests},
    };

    pub struct App(ServiceProvider);

    impl Dispose for Tx {
        fn dispose(&self) {
            self.finalize();
        }
    }

    impl TraitRequests for App {
        fn build() -> Self {
            let mut services = ServiceCollection::new();
            services
                .add_singleton_factory(|_| S0::default())
                .add_singleton_factory(|_| S1::default())
                .add_scoped_factory(|_| Id::default())
                .add_scoped_factory(|_| User::default())
                .add_scoped_factory(|r| Tx::new(r.get_required()))
                .add_scoped_trait_factory::<dyn AnyRepoA, _>(|r| {
                    let repo = RepoA::new(r.get_required(), r.get_required());
                    r.register_disposer(repo.tx.clone());
                    Arc::new(repo)
                })
                .add_scoped_trait_factory::<dyn AnyRepoB, _>(|r| {
                    Arc::new(RepoB::new(r.get_required(), r.get_required()))
                })
                .add_scoped_trait_factory::<dyn AnyService, _>(|r| {
                    Arc::new(Service::new(
                        r.get_required_trait(),
                        r.get_required_trait(),
                        r.get_required(),
                    ))
                })
                .add_scoped_factory(|r| Handler::new(r.get_required_trait(), r.get_required()));
            Self(services.build())
        }

        fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            let scope = self.0.create_scope();
            scope.get_required::<Id>().set(inputs.id);
            scope.get_required::<User>().set(inputs.user);
            sink.pointer(scope.get_required::<Handler>());
            super::App::close(scope);
        }
    }
}
