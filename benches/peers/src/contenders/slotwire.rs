//! slotwire, with default features.

use std::{
    hint::black_box,
    marker::PhantomData,
    pin::pin,
    task::{Context, Poll, Waker},
};

use slotwire::{Arguments, Builder, Container, Key, Scope};

use crate::{
    graph::{S0, each_singleton},
    harness::{
        Contender, Discard, Driver, Entry, Kind, Requests, Scopes, Singletons, Sink,
        singleton_methods,
    },
};

mod over_dep {
    crate::graph::services!(slotwire::Dep);
}

pub fn contender() -> Contender {
    Entry::<App<Deps>>::new("slotwire", Kind::Subject)
        .note("Services hold `Dep`s, the transient is returned by value, and the build checks the graph.")
        .singletons()
        .scopes()
        .requests()
        .builds()
        .singleton_of::<App<Crowded>>("singleton_10k")
        .eight_of::<App<Crowded>>("eight_10k")
        .request_of::<App<Crowded>>("request_10k")
        .request_of::<App<Arcs>>("request_arc")
        .singleton_of::<App<Swappable>>("singleton_beside_swappable")
        .request_of::<App<Swappable>>("request_swappable")
        .workload("handle", handle)
        .workload("get_async", get_async)
        .workload("transient_in_scope", transient_in_scope)
        .workload("build_1k", |driver| build_many(driver, 1_000))
        .workload("build_10k", |driver| build_many(driver, 10_000))
        .finish()
}

struct App<Variant>(Container, PhantomData<Variant>);

macro_rules! variant {
    ($(#[$doc:meta])* $name:ident: $graph:path, |$services:ident| $extra:expr) => {
        $(#[$doc])*
        struct $name;

        const _: () = {
            use $graph as graph;

            impl Singletons for App<$name> {
                fn build() -> Self {
                    let mut $services = Container::builder();
                    each_singleton!(|T| $services.singleton(T::default));
                    $services.transient(graph::Job::new);
                    $services.scoped(graph::Tx::new).finalizer(graph::Tx::finalize);
                    $services.scoped(graph::RepoA::new);
                    $services.scoped(graph::RepoB::new);
                    $services.scoped(graph::Service::new);
                    $services.scoped(graph::Handler::new);
                    $extra;
                    Self($services.build().unwrap(), PhantomData)
                }

                singleton_methods!(|app, T| app.0.get::<T>().unwrap());
            }

            impl Requests for App<$name> {
                fn request(&self, sink: &mut impl Sink) {
                    let scope = self.0.scope();
                    sink.pointer(scope.get::<graph::Handler>().unwrap());
                    scope.close().unwrap();
                }

                #[inline]
                fn transient(&self, sink: &mut impl Sink) {
                    sink.value(self.0.create::<graph::Job>().unwrap());
                }
            }
        };
    };
}

variant!(Deps: self::over_dep, |services| {});
variant!(Arcs: crate::graph::finalized, |services| {});
variant!(Crowded: self::over_dep, |services| crowd::register(&mut services));
variant!(
    /// `S1`, which the request holds, can be swapped and never is.
    Swappable: self::over_dep,
    |services| services.singleton(crate::graph::S1::default).swappable().replacing()
);

impl Scopes for App<Deps> {
    type Scope<'a> = Scope;

    #[inline]
    fn open(&self) -> Scope {
        self.0.scope()
    }

    #[inline]
    fn scoped(scope: &Scope, sink: &mut impl Sink) {
        sink.pointer(scope.get::<over_dep::Handler>().unwrap());
    }

    #[inline]
    fn close(scope: Scope) {
        scope.close().unwrap();
    }
}

fn warm() -> Container {
    let container = App::<Deps>::build().0;
    container.warm_up().unwrap();
    container
}

fn handle(driver: Driver<'_>) {
    let container = warm();
    let handle = &mut container.handle::<S0>().unwrap();
    driver.run(move || Discard.pointer(black_box(&mut *handle).get().unwrap()));
}

fn get_async(driver: Driver<'_>) {
    let container = &warm();
    driver.run(move || {
        let future = pin!(black_box(container).get_async::<S0>());
        match future.poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(service) => Discard.pointer(service.unwrap()),
            Poll::Pending => panic!("a warm service is ready at once"),
        }
    });
}

fn transient_in_scope(driver: Driver<'_>) {
    let container = warm();
    let scope = &container.scope();
    driver.run(move || Discard.value(black_box(scope).create::<over_dep::Job>().unwrap()));
}

/// Named services, each depending on the one before it and the one at half its number.
fn build_many(driver: Driver<'_>, count: usize) {
    let names: Vec<String> = (0..count).map(|number| number.to_string()).collect();
    let keys: Vec<Key> = names.iter().map(|name| Key::of::<usize>().named(name)).collect();
    driver.run(|| {
        let mut services = Builder::default();
        services.value(0_usize).named(&names[0]);
        for number in 1..count {
            services
                .singleton(|dependencies: Arguments| dependencies.len())
                .named(&names[number])
                .depends_on(keys[number - 1].clone())
                .depends_on(keys[number / 2].clone());
        }
        services.build().unwrap()
    });
}
