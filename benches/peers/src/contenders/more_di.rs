//! more-di: a map of descriptors, copied for each scope.

use std::sync::Arc;

use di::{ServiceCollection, ServiceProvider, exactly_one, scoped, singleton_as_self, transient};

use crate::{
    graph::{S0, S1, dropped::*, each_singleton},
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("more-di", Kind::RunTime)
        .singletons()
        .scopes()
        .requests()
        .builds()
        .traits::<layered::App>()
        .finish()
}

struct App(ServiceProvider);

/// Declares the dependencies as well as resolving them, or the build would have nothing to check.
macro_rules! descriptor {
    ($lifetime:ident $name:ident($($held:ty),*)) => {
        descriptor!($lifetime $name($($held),*) as $name)
    };
    ($lifetime:ident $name:ident($($held:ty),*) as $interface:ty) => {
        $lifetime::<$interface, $name>()
            $(.depends_on(exactly_one::<$held>()))*
            .from(|provider| Arc::new($name::new($(provider.get_required::<$held>()),*)))
    };
}

impl Singletons for App {
    fn build() -> Self {
        let mut services = ServiceCollection::new();
        each_singleton!(|T| services.add(singleton_as_self::<T>().from(|_| Arc::default())));
        services
            .add(descriptor!(transient Job(S0, S1)))
            .add(descriptor!(scoped Tx(S0)))
            .add(descriptor!(scoped RepoA(S1, Tx)))
            .add(descriptor!(scoped RepoB(S0, Tx)))
            .add(descriptor!(scoped Service(S1, RepoA, RepoB)))
            .add(descriptor!(scoped Handler(S0, Service)));
        Self(services.build_provider().unwrap())
    }

    singleton_methods!(|app, T| app.0.get_required::<T>());
}

impl Scopes for App {
    type Scope<'a> = ServiceProvider;

    #[inline]
    fn open(&self) -> ServiceProvider {
        self.0.create_scope()
    }

    #[inline]
    fn scoped(scope: &ServiceProvider, sink: &mut impl Sink) {
        sink.pointer(scope.get_required::<Handler>());
    }
}

impl Requests for App {
    fn request(&self, sink: &mut impl Sink) {
        Self::scoped(&self.open(), sink);
    }

    #[inline]
    fn transient(&self, sink: &mut impl Sink) {
        sink.pointer(self.0.get_required::<Job>());
    }
}

mod layered {

    use std::sync::Arc;

    use di::{ServiceCollection, ServiceProvider, exactly_one, scoped, singleton_as_self};

    use crate::{
        graph::{
            finalize_on_drop,
            layered::{self, Inputs},
        },
        harness::{Sink, TraitRequests},
    };

    layered::services!(Arc, Arc);
    finalize_on_drop!(Tx);

    pub struct App(ServiceProvider);

    impl TraitRequests for App {
        fn build() -> Self {
            let mut services = ServiceCollection::new();
            services
                .add(singleton_as_self::<S0>().from(|_| Arc::default()))
                .add(singleton_as_self::<S1>().from(|_| Arc::default()))
                .add(scoped::<Id, Id>().from(|_| Arc::default()))
                .add(scoped::<User, User>().from(|_| Arc::default()))
                .add(descriptor!(scoped Tx(S0)))
                .add(descriptor!(scoped RepoA(Tx, S1) as dyn AnyRepoA))
                .add(descriptor!(scoped RepoB(Tx, User) as dyn AnyRepoB))
                .add(descriptor!(scoped Service(dyn AnyRepoA, dyn AnyRepoB, S1) as dyn AnyService))
                .add(descriptor!(scoped Handler(dyn AnyService, Id)));
            Self(services.build_provider().unwrap())
        }

        fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            let scope = self.0.create_scope();
            scope.get_required::<Id>().set(inputs.id);
            scope.get_required::<User>().set(inputs.user);
            sink.pointer(scope.get_required::<Handler>());
        }
    }
}
