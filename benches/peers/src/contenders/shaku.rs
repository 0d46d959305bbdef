//! shaku: modules wired by the compiler. A scope is a second module over the first.

use std::{error::Error, sync::Arc};

use shaku::{Component, HasComponent, HasProvider, Module, ModuleBuildContext, Provider, module};

use crate::{
    graph::{dropped::*, *},
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("shaku", Kind::CompileTime)
        .note("It has no scopes: each request builds a module, which makes all five services at once, so no scope is empty.")
        .note("It has no finalizers, so `Tx` uses `Drop`. The build makes the singletons.")
        .singletons()
        .scopes()
        .requests()
        .builds()
        .finish()
}

/// The derive would put every service behind a trait object, which no other contender pays for.
macro_rules! component {
    ($name:ident::$new:ident($($held:ty),*)) => {
        impl<M: Module $(+ HasComponent<$held>)*> Component<M> for $name {
            type Interface = Self;
            type Parameters = ();

            fn build(_context: &mut ModuleBuildContext<M>, (): ()) -> Box<Self> {
                Box::new(Self::$new($(<M as HasComponent<$held>>::build_component(_context)),*))
            }
        }
    };
}

component!(Tx::new(S0));
component!(RepoA::new(S1, Tx));
component!(RepoB::new(S0, Tx));
component!(Service::new(S1, RepoA, RepoB));
component!(Handler::new(S0, Service));

impl<M: Module + HasComponent<S0> + HasComponent<S1>> Provider<M> for Job {
    type Interface = Self;

    fn provide(module: &M) -> Result<Box<Self>, Box<dyn Error>> {
        Ok(Box::new(Self::new(module.resolve(), module.resolve())))
    }
}

macro_rules! root {
    ($($field:ident: $name:ident),*) => {
        $(component!($name::default());)*
        module! {
            Root {
                components = [$($name),*],
                providers = [Job]
            }
        }
    };
}
with_singletons!(root);

module! {
    Request {
        components = [Tx, RepoA, RepoB, Service, Handler],
        providers = [],
        use Root {
            components = [S0, S1],
            providers = []
        }
    }
}

struct App(Arc<Root>);

impl Singletons for App {
    fn build() -> Self {
        Self(Arc::new(Root::builder().build()))
    }

    singleton_methods!(|app, T| HasComponent::<T>::resolve_ref(&*app.0));
}

impl Scopes for App {
    type Scope<'a> = Request;
    const CAN_BE_EMPTY: bool = false;

    #[inline]
    fn open(&self) -> Request {
        Request::builder(self.0.clone()).build()
    }

    #[inline]
    fn scoped(scope: &Request, sink: &mut impl Sink) {
        sink.pointer(HasComponent::<Handler>::resolve_ref(scope));
    }
}

impl Requests for App {
    fn request(&self, sink: &mut impl Sink) {
        Self::scoped(&self.open(), sink);
    }

    #[inline]
    fn transient(&self, sink: &mut impl Sink) {
        sink.pointer(HasProvider::<Job>::provide(&*self.0).unwrap());
    }
}
