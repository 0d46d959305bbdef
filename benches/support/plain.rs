//! The graph with no input, trait or await: 14 singletons, a transient, and five scoped services,
//! `Handler → Service → (RepoA, RepoB) → Tx`.

use slotwire::{Builder, Container, Dep, Scope};
use std::cell::Cell;
use std::hint::black_box;
use std::sync::Arc;

#[derive(Default)]
pub struct Singleton<const N: u8>(pub u64);
pub type Config = Singleton<0>;
pub type Pool = Singleton<1>;

thread_local! {
    // Per thread, so that the benchmark itself shares no cache line.
    static FINALIZED: Cell<u64> = const { Cell::new(0) };
}

fn finalize() {
    FINALIZED.set(FINALIZED.get() + 1);
}

macro_rules! services {
    ($pointer:ident) => {
        pub struct Tx(pub $pointer<Config>);
        pub struct RepoA(pub $pointer<Pool>, pub $pointer<Tx>);
        pub struct RepoB(pub $pointer<Config>, pub $pointer<Tx>);
        pub struct Service(pub $pointer<Pool>, pub $pointer<RepoA>, pub $pointer<RepoB>);
        pub struct Handler(pub $pointer<Config>, pub $pointer<Service>);
        pub struct Job(pub $pointer<Config>, pub $pointer<Pool>);
    };
}

services!(Dep);

/// With `swappable`, `Config` can be swapped, and `Pool` depends on it.
pub fn services(swappable: bool) -> Builder {
    let mut services = Builder::default();
    if swappable {
        services.value(Config::default()).swappable();
        services.singleton(|config: Dep<Config>| Singleton::<1>(config.0));
    } else {
        services.value(Config::default());
        services.singleton(Pool::default);
    }
    macro_rules! singletons {
        ($($number:literal)*) => { $(services.singleton(Singleton::<$number>::default);)* };
    }
    singletons!(2 3 4 5 6 7 8 9 10 11 12 13);
    services.transient(Job);
    services.scoped(Tx).finalizer(|_| finalize());
    services.scoped(RepoA);
    services.scoped(RepoB);
    services.scoped(Service);
    services.scoped(Handler);
    services
}

pub fn container(swappable: bool) -> Container {
    let container = services(swappable).build().unwrap();
    container.warm_up().unwrap();
    container
}

#[inline]
pub fn open_request(container: &Container) -> Scope {
    let scope = black_box(container).scope();
    black_box(scope.get::<Handler>().unwrap());
    scope
}

pub fn request(container: &Container) {
    open_request(container).close().unwrap();
}

pub mod by_hand {
    use super::{Arc, Config, Pool, black_box, finalize};

    services!(Arc);

    impl Drop for Tx {
        fn drop(&mut self) {
            finalize();
        }
    }

    #[derive(Default)]
    pub struct App(Arc<Config>, Arc<Pool>);

    impl App {
        pub fn job(&self) -> Job {
            Job(self.0.clone(), self.1.clone())
        }

        pub fn handler(&self) -> Arc<Handler> {
            let Self(config, pool) = black_box(self);
            let tx = Arc::new(Tx(config.clone()));
            let a = Arc::new(RepoA(pool.clone(), tx.clone()));
            let b = Arc::new(RepoB(config.clone(), tx));
            black_box(Arc::new(Handler(config.clone(), Arc::new(Service(pool.clone(), a, b)))))
        }
    }
}
