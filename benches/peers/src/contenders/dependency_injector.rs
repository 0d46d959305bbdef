//! dependency-injector: a concurrent map behind a four-entry cache on each thread.

use std::{any::TypeId, sync::Arc};

use dependency_injector::{Container, FrozenStorage, PooledScope, ScopePool};

use crate::{
    graph::{S0, S1, each_singleton, finalized::*},
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("dependency-injector", Kind::RunTime)
        .singletons()
        .scopes()
        .requests()
        .builds()
        .traits::<layered::App>()
        .asynchronous::<layered::App>()
        .busy::<busy::App>()
        .finish()
}

pub fn frozen_contender() -> Contender {
    Entry::<Frozen>::new("dependency-injector-frozen", Kind::RunTime)
        .label("dependency-injector, frozen")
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

mod layered {

    use std::sync::Arc;

    use dependency_injector::{Container, ScopePool};

    use super::share;
    use crate::{
        graph::{
            S0, S1,
            layered::{Id, Inputs, User, finalized::*},
        },
        harness::{AsyncRequests, Sink, TraitRequests},
    };

    pub struct App {
        root: Container,
        pool: ScopePool,
    }

    impl App {
        fn new() -> Self {
            let root = Container::new();
            root.singleton(S0::default());
            root.singleton(S1::default());
            Self { pool: ScopePool::new(&root, 0), root }
        }

        /// A key must be a sized type, so a trait object is registered as its `Arc`.
        fn handle(&self, child: &Container, tx: &Arc<Tx>, inputs: Inputs, sink: &mut impl Sink) {
            let s1 = self.root.get::<S1>().unwrap();
            let (id, user) =
                (share(child, Id::new(inputs.id)), share(child, User::new(inputs.user)));
            let a: Arc<dyn AnyRepoA> = Arc::new(RepoA::new(tx.clone(), s1.clone()));
            child.singleton(a.clone());
            let b: Arc<dyn AnyRepoB> = Arc::new(RepoB::new(tx.clone(), user));
            child.singleton(b.clone());
            let service: Arc<dyn AnyService> = Arc::new(Service::new(a, b, s1));
            child.singleton(service.clone());
            child.singleton(Handler::new(service, id));
            sink.pointer(child.get::<Handler>().unwrap());
        }
    }

    impl TraitRequests for App {
        fn build() -> Self {
            Self::new()
        }

        fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            let child = self.pool.acquire();
            let tx = share(&child, Tx::new(self.root.get().unwrap()));
            self.handle(&child, &tx, inputs, sink);
            tx.finalize();
        }
    }

    impl AsyncRequests for App {
        fn build() -> Self {
            Self::new()
        }

        async fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            let (child, s0) = (self.pool.acquire(), self.root.get::<S0>().unwrap());
            child.lazy_async(move || Tx::new_async(s0.clone()));
            let tx = child.get_async::<Tx>().await.unwrap();
            self.handle(&child, &tx, inputs, sink);
            tx.finalize_async().await;
        }
    }
}

mod busy {
    use std::sync::Arc;

    use dependency_injector::{Container, ScopePool};

    use super::share;
    use crate::support::busy::{
        graph::{CONFIG, Config, Pool, User, with_arc::*},
        traffic::Request,
        turns::AnyTask,
        wiring::Wiring,
    };

    pub struct App {
        root: Container,
        children: ScopePool,
    }

    impl App {
        fn top<const R: u8>(
            &self,
            child: &Container,
            tx: &Arc<Tx>,
            user: Arc<User>,
        ) -> Arc<Top<R>> {
            let config = self.root.get::<Config>().unwrap();
            let a = share(child, A(tx.clone(), config.clone()));
            let b = share(child, B(tx.clone(), user));
            let c = share(child, C(tx.clone(), config.clone()));
            let (d, e) = (share(child, D(a, b.clone())), share(child, E(c, config.clone())));
            child.singleton(Top::<R>(share(child, F(d, e)), share(child, G(b, config))));
            child.get().unwrap()
        }
    }

    impl Wiring for App {
        type Turns = AnyTask;

        fn build(_: u8, pool: Pool) -> Self {
            let root = Container::new();
            root.singleton(pool);
            root.singleton(CONFIG);
            Self { children: ScopePool::new(&root, 0), root }
        }

        async fn route<const R: u8>(&self, request: Request) {
            let (child, pool) = (self.children.acquire(), self.root.get::<Pool>().unwrap());
            let user = share(&child, User(request.user));
            child.lazy_async(move || Tx::begin(pool.clone()));
            let tx = child.get_async::<Tx>().await.unwrap();
            self.top::<R>(&child, &tx, user).handle(request).await;
            tx.end(true).await;
        }
    }
}
