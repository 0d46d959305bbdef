//! more-di: a map of descriptors, copied for each scope.

use std::sync::Arc;

use di::{ServiceCollection, ServiceProvider, exactly_one, scoped, singleton_as_self, transient};

use crate::{
    graph::{S0, S1, dropped::*, each_singleton},
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("more-di", Kind::RunTime)
        .note("Feature `async`, which makes it thread-safe. It has no finalizers, so `Tx` uses `Drop`.")
        .note("The build checks the graph. Each resolve copies and hashes the type's name, so its cost grows with the name.")
        .singletons()
        .scopes()
        .requests()
        .builds()
        .finish()
}

struct App(ServiceProvider);

/// Declares the dependencies as well as resolving them, or the build would have nothing to check.
macro_rules! descriptor {
    ($lifetime:ident $name:ident($($held:ty),*)) => {
        $lifetime::<$name, $name>()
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
