//! dependency-injector: a concurrent map behind a four-entry cache on each thread.

use std::{any::TypeId, sync::Arc};

use dependency_injector::{Container, FrozenStorage, PooledScope, ScopePool};

use crate::{
    graph::{S0, S1, each_singleton, finalized::*},
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("dependency-injector", Kind::RunTime)
        .note("It has no scoped lifetime and no finalizers: the five services are wired by hand into a pooled child, and `Tx` is finalized by hand.")
        .note("Factories cannot resolve, so the transient's captures its singletons.")
        .note("The build registers 15 services and checks nothing. Every registration bumps one global counter, so threads contend even with a container each.")
        .singletons()
        .scopes()
        .requests()
        .builds()
        .finish()
}

pub fn frozen_contender() -> Contender {
    Entry::<Frozen>::new("dependency-injector-frozen", Kind::RunTime)
        .label("dependency-injector, frozen")
        .note("The same crate's read-only table (feature `perfect-hash`), which opens no scopes.")
        .singletons()
        .finish()
}

struct App {
    root: Container,
    pool: ScopePool,
}

struct Scope<'a> {
    child: PooledScope<'a>,
    tx: Option<Arc<Tx>>,
}

impl Singletons for App {
    fn build() -> Self {
        let root = Container::new();
        each_singleton!(|T| root.singleton(T::default()));
        let (s0, s1) = (root.get::<S0>().unwrap(), root.get::<S1>().unwrap());
        root.transient(move || Job::new(s0.clone(), s1.clone()));
        // The pool grows on demand, so the build need not pay for any child.
        let pool = ScopePool::new(&root, 0);
        Self { root, pool }
    }

    singleton_methods!(|app, T| app.root.get::<T>().unwrap());
}

/// Registers an `Arc` made here, which saves resolving it back for its dependents.
fn share<T: Send + Sync + 'static>(child: &Container, service: T) -> Arc<T> {
    let service = Arc::new(service);
    child.register_by_id(TypeId::of::<T>(), service.clone());
    service
}

impl Scopes for App {
    type Scope<'a> = Scope<'a>;

    #[inline]
    fn open(&self) -> Scope<'_> {
        Scope { child: self.pool.acquire(), tx: None }
    }

    fn fill(&self, scope: &mut Scope<'_>) {
        let child = &scope.child;
        let (s0, s1) = (self.root.get::<S0>().unwrap(), self.root.get::<S1>().unwrap());
        let tx = share(child, Tx::new(s0.clone()));
        let a = share(child, RepoA::new(s1.clone(), tx.clone()));
        let b = share(child, RepoB::new(s0.clone(), tx.clone()));
        let service = share(child, Service::new(s1, a, b));
        child.singleton(Handler::new(s0, service));
        scope.tx = Some(tx);
    }

    #[inline]
    fn scoped(scope: &Scope<'_>, sink: &mut impl Sink) {
        sink.pointer(scope.child.get::<Handler>().unwrap());
    }

    // `Drop` would run late: the thread's cache keeps `Handler` alive after the close.
    #[inline]
    fn close(scope: Scope<'_>) {
        if let Some(tx) = &scope.tx {
            tx.finalize();
        }
    }
}

impl Requests for App {
    fn request(&self, sink: &mut impl Sink) {
        let mut scope = self.open();
        self.fill(&mut scope);
        Self::scoped(&scope, sink);
        Self::close(scope);
    }

    #[inline]
    fn transient(&self, sink: &mut impl Sink) {
        sink.pointer(self.root.get::<Job>().unwrap());
    }
}

struct Frozen(FrozenStorage);

impl Singletons for Frozen {
    fn build() -> Self {
        Self(App::build().root.freeze())
    }

    singleton_methods!(|frozen, T| {
        let service = frozen.0.resolve(&TypeId::of::<T>()).unwrap();
        service.downcast::<T>().unwrap()
    });
}
