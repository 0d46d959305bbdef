//! shaku: modules wired by the compiler. A scope is a second module over the first.

use std::{error::Error, sync::Arc};

use shaku::{Component, HasComponent, HasProvider, Module, ModuleBuildContext, Provider, module};

use crate::{
    graph::{dropped::*, *},
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("shaku", Kind::CompileTime)
        .singletons()
        .scopes()
        .requests()
        .builds()
        .traits::<layered::App>()
        .finish()
}

/// The derive would put every service behind a trait object, which the plain graph does not ask for.
macro_rules! component {
    ($name:ident::$new:ident($($held:ty),*)) => {
        component!($name::$new($($held),*) as Self);
    };
    ($name:ident::$new:ident($($held:ty),*) as $interface:ty) => {
        impl<M: Module $(+ HasComponent<$held>)*> Component<M> for $name {
            type Interface = $interface;
            type Parameters = ();

            fn build(_context: &mut ModuleBuildContext<M>, (): ()) -> Box<$interface> {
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

mod layered {

    use std::sync::Arc;

    use shaku::{Component, HasComponent, Module, ModuleBuildContext, module};

    use super::Root;
    use crate::{
        graph::{
            finalize_on_drop,
            layered::{self, Inputs},
        },
        harness::{Sink, TraitRequests},
    };

    layered::services!(Arc, Arc, shaku::Interface);
    finalize_on_drop!(Tx);

    /// An input is a component whose parameter is set for each request's module.
    macro_rules! input {
        ($name:ident) => {
            impl<M: Module> Component<M> for $name {
                type Interface = Self;
                type Parameters = u64;

                fn build(_: &mut ModuleBuildContext<M>, value: u64) -> Box<Self> {
                    Box::new(Self::new(value))
                }
            }
        };
    }

    input!(Id);
    input!(User);
    component!(Tx::new(S0));
    component!(RepoA::new(Tx, S1) as dyn AnyRepoA);
    component!(RepoB::new(Tx, User) as dyn AnyRepoB);
    component!(Service::new(dyn AnyRepoA, dyn AnyRepoB, S1) as dyn AnyService);
    component!(Handler::new(dyn AnyService, Id));

    module! {
        Request {
            components = [Id, User, Tx, RepoA, RepoB, Service, Handler],
            providers = [],
            use Root {
                components = [S0, S1],
                providers = []
            }
        }
    }

    pub struct App(Arc<Root>);

    impl TraitRequests for App {
        fn build() -> Self {
            Self(Arc::new(Root::builder().build()))
        }

        fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            let scope = Request::builder(self.0.clone())
                .with_component_parameters::<Id>(inputs.id)
                .with_component_parameters::<User>(inputs.user)
                .build();
            sink.pointer(HasComponent::<Handler>::resolve_ref(&scope));
        }
    }
}
