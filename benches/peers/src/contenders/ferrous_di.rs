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
        .note("The finalizer is a disposer, run by `dispose_all`.")
        .note("The build checks nothing. Default features: `performance` does not compile in this release.")
        .singletons()
        .scopes()
        .requests()
        .builds()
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
