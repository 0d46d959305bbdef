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
        Contender, Discard, Driver, Entry, Kind, Requests, SUBJECT, Scopes, Singletons, Sink,
        singleton_methods,
    },
    support::busy::injected::Injected,
};

mod over_dep {
    crate::graph::services!(slotwire::Dep);
}

pub fn contender() -> Contender {
    Entry::<App<Deps>>::new(SUBJECT, Kind::Subject)
        .singletons()
        .scopes()
        .requests()
        .builds()
        .singleton_of::<App<Crowded>>("singleton_10k")
        .against("slotwire/singleton")
        .eight_of::<App<Crowded>>("eight_10k")
        .against("slotwire/eight")
        .request_of::<App<Crowded>>("request_10k")
        .against("slotwire/request")
        .request_of::<App<Arcs>>("request_arc")
        .against("slotwire/request")
        .singleton_of::<App<Swappable>>("singleton_beside_swappable")
        .against("slotwire/singleton")
        .request_of::<App<Swappable>>("request_swappable")
        .against("slotwire/request")
        .workload("handle", handle)
        .against("arc-swap/singleton")
        .workload("get_async", get_async)
        .against("slotwire/singleton")
        .workload("transient_in_scope", transient_in_scope)
        .against("slotwire/transient")
        .workload("build_1k", |driver| build_many(driver, 1_000))
        .workload("build_10k", |driver| build_many(driver, 10_000))
        .against("slotwire/build_1k")
        .traits::<layered::App>()
        .asynchronous::<layered::App>()
        .busy::<Injected>()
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

mod layered {

    use std::convert::Infallible;

    use slotwire::{Builder, Container, Dep, Outcome, Scope, interface};

    use crate::{
        graph::layered::{self, Inputs},
        harness::{AsyncRequests, Sink, TraitRequests},
    };

    layered::services!(Dep, Dep);

    pub struct App(Container);

    impl App {
        fn with_tx(register_tx: impl FnOnce(&mut Builder)) -> Self {
            let mut services = Container::builder();
            services.singleton(S0::default);
            services.singleton(S1::default);
            services.input::<Id>();
            services.input::<User>();
            register_tx(&mut services);
            services.scoped(RepoA::new).provides(interface!(dyn AnyRepoA));
            services.scoped(RepoB::new).provides(interface!(dyn AnyRepoB));
            services.scoped(Service::new).provides(interface!(dyn AnyService));
            services.scoped(Handler::new);
            let container = services.build().unwrap();
            container.warm_up().unwrap();
            Self(container)
        }

        #[inline]
        fn open(&self, inputs: Inputs) -> Scope {
            let scope = self.0.scope();
            scope.provide(Id::new(inputs.id)).unwrap();
            scope.provide(User::new(inputs.user)).unwrap();
            scope
        }
    }

    impl TraitRequests for App {
        fn build() -> Self {
            Self::with_tx(|services| _ = services.scoped(Tx::new).finalizer(Tx::finalize))
        }

        fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            let scope = self.open(inputs);
            sink.pointer(scope.get::<Handler>().unwrap());
            scope.close().unwrap();
        }
    }

    impl AsyncRequests for App {
        fn build() -> Self {
            Self::with_tx(|services| {
                services
                    .async_scoped(async |s0: Dep<S0>| Ok::<_, Infallible>(Tx::new_async(s0).await))
                    .async_finalizer_with(async |tx: Dep<Tx>, ending| {
                        if ending.outcome() == Outcome::Success {
                            tx.finalize_async().await;
                        }
                    });
            })
        }

        async fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            let scope = self.open(inputs);
            sink.pointer(scope.resolve_async::<Handler>().await.unwrap());
            scope.close_async().await.unwrap();
        }
    }
}
