//! froodi: a chain of containers, one for each scope level.

use std::sync::Arc;

use froodi::{Container, Inject, ScopeData, registry};

use crate::{
    graph::{finalized::*, *},
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("froodi", Kind::RunTime)
        .singletons()
        .scopes()
        .requests()
        .builds()
        .traits::<layered::App>()
        .asynchronous::<layered::AsyncApp>()
        .busy::<busy::App>()
        .finish()
}

/// With the default levels, each request would also open a session.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    App,
    Request,
}

impl froodi::Scope for Level {
    fn name(&self) -> &'static str {
        match self {
            Self::App => "app",
            Self::Request => "request",
        }
    }

    fn priority(&self) -> u8 {
        *self as u8
    }
}

impl froodi::Scopes<1> for Level {
    type Scope = Self;

    fn all() -> (Self, [Self; 1]) {
        (Self::App, [Self::Request])
    }
}

impl From<Level> for ScopeData {
    fn from(level: Level) -> Self {
        use froodi::Scope;
        Self { priority: level.priority(), name: level.name(), is_skipped_by_default: false }
    }
}

struct App(Container);

impl Singletons for App {
    fn build() -> Self {
        macro_rules! graph {
            ($($field:ident: $name:ident),*) => {
                registry! {
                    scope(Level::App) [
                        $(provide(|| Ok($name::default())),)*
                        provide(|Inject(s0), Inject(s1)| Ok(Job::new(s0, s1))),
                    ],
                    scope(Level::Request) [
                        provide(|Inject(s0)| Ok(Tx::new(s0)), finalizer = |tx: Arc<Tx>| tx.finalize()),
                        provide(|Inject(s1), Inject(tx)| Ok(RepoA::new(s1, tx))),
                        provide(|Inject(s0), Inject(tx)| Ok(RepoB::new(s0, tx))),
                        provide(|Inject(s1), Inject(a), Inject(b)| Ok(Service::new(s1, a, b))),
                        provide(|Inject(s0), Inject(service)| Ok(Handler::new(s0, service))),
                    ],
                }
            };
        }
        Self(Container::new(with_singletons!(graph)))
    }

    singleton_methods!(|app, T| app.0.get::<T>().unwrap());
}

impl Scopes for App {
    // Dropping closes it. Calling `close` first would do that work twice.
    type Scope<'a> = Container;

    #[inline]
    fn open(&self) -> Container {
        self.0.clone().enter_build().unwrap()
    }

    #[inline]
    fn scoped(scope: &Container, sink: &mut impl Sink) {
        sink.pointer(scope.get::<Handler>().unwrap());
    }
}

impl Requests for App {
    fn request(&self, sink: &mut impl Sink) {
        Self::scoped(&self.open(), sink);
    }

    #[inline]
    fn transient(&self, sink: &mut impl Sink) {
        sink.value(self.0.get_transient::<Job>().unwrap());
    }
}

mod layered {

    use std::sync::Arc;

    use froodi::{Container, Context, Inject, async_impl, boxed, declare, registry};

    use super::Level;
    use crate::{
        graph::layered::{self, Inputs},
        harness::{AsyncRequests, Sink, TraitRequests},
    };

    /// A service must be a sized type, so a trait object is a box inside the container's `Arc`.
    type Boxed<T> = Arc<Box<T>>;

    layered::services!(Arc, Boxed);

    #[inline]
    fn context(inputs: Inputs) -> Context {
        let mut context = Context::new();
        context.insert(Id::new(inputs.id));
        context.insert(User::new(inputs.user));
        context
    }

    pub struct App(Container);

    impl TraitRequests for App {
        fn build() -> Self {
            Self(Container::new(registry! {
                scope(Level::App) [
                    provide(|| Ok(S0::default())),
                    provide(|| Ok(S1::default())),
                ],
                scope(Level::Request) [
                    provide(declare::<Id>()),
                    provide(declare::<User>()),
                    provide(|Inject(s0)| Ok(Tx::new(s0)), finalizer = |tx: Arc<Tx>| tx.finalize()),
                    provide(|Inject(tx), Inject(s1)| Ok(boxed!(RepoA::new(tx, s1); AnyRepoA))),
                    provide(|Inject(tx), Inject(user)| Ok(boxed!(RepoB::new(tx, user); AnyRepoB))),
                    provide(|Inject(a), Inject(b), Inject(s1)| Ok(boxed!(Service::new(a, b, s1); AnyService))),
                    provide(|Inject(service), Inject(id)| Ok(Handler::new(service, id))),
                ],
            }))
        }

        fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            let scope = self.0.clone().enter().with_context(context(inputs)).build().unwrap();
            sink.pointer(scope.get::<Handler>().unwrap());
        }
    }

    pub struct AsyncApp(async_impl::Container);

    impl AsyncRequests for AsyncApp {
        // A sync factory cannot take an async service, so all that is above `Tx` is async too.
        fn build() -> Self {
            Self(async_impl::Container::new(registry! {
                scope(Level::App) [
                    provide(|| Ok(S0::default())),
                    provide(|| Ok(S1::default())),
                ],
                scope(Level::Request) [
                    provide(declare::<Id>()),
                    provide(declare::<User>()),
                    provide(
                        async |Inject(s0)| Ok(Tx::new_async(s0).await),
                        finalizer = async |tx: Arc<Tx>| tx.finalize_async().await
                    ),
                    provide(async |Inject(tx), Inject(s1)| Ok(boxed!(RepoA::new(tx, s1); AnyRepoA))),
                    provide(async |Inject(tx), Inject(user)| Ok(boxed!(RepoB::new(tx, user); AnyRepoB))),
                    provide(async |Inject(a), Inject(b), Inject(s1)| Ok(boxed!(Service::new(a, b, s1); AnyService))),
                    provide(async |Inject(service), Inject(id)| Ok(Handler::new(service, id))),
                ],
            }))
        }

        async fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            let scope = self.0.clone().enter().with_context(context(inputs)).build().unwrap();
            sink.pointer(scope.get::<Handler>().await.unwrap());
            scope.close().await;
        }
    }
}

mod busy {
    use std::sync::Arc;

    use froodi::{Context, Inject, Registry, async_impl, declare, instance, registry};

    use super::Level;
    use crate::{
        harness::WokenTask,
        support::busy::{
            graph::{CONFIG, Config, Pool, User, with_arc::*},
            traffic::Request,
            wiring::{Wiring, with_route},
        },
    };

    pub struct App(async_impl::Container);

    /// A registry for each route, so that the compiler never links all 256 services in one type.
    fn route<const R: u8>() -> Registry {
        let services = registry! {
            scope(Level::App) [provide(declare::<Config>())],
            scope(Level::Request) [
                provide(declare::<Tx>()),
                provide(declare::<User>()),
                provide(async |Inject(tx), Inject(config)| Ok(A::<R>(tx, config))),
                provide(async |Inject(tx), Inject(user)| Ok(B::<R>(tx, user))),
                provide(async |Inject(tx), Inject(config)| Ok(C::<R>(tx, config))),
                provide(async |Inject(a), Inject(b)| Ok(D::<R>(a, b))),
                provide(async |Inject(c), Inject(config)| Ok(E::<R>(c, config))),
                provide(async |Inject(d), Inject(e)| Ok(F::<R>(d, e))),
                provide(async |Inject(b), Inject(config)| Ok(G::<R>(b, config))),
                provide(async |Inject(f), Inject(g)| Ok(Top::<R>(f, g))),
            ],
        };
        services.into_registry()
    }

    impl Wiring for App {
        // All scopes share one lock for each type, which is held while its constructor awaits.
        type Turns = WokenTask;

        fn build(routes: u8, pool: Pool) -> Self {
            let common = registry! {
                scope(Level::App) [provide(instance(pool)), provide(|| Ok(CONFIG))],
                scope(Level::Request) [
                    provide(declare::<User>()),
                    provide(
                        async |Inject(pool)| Ok(Tx::begin(pool).await),
                        finalizer = async |tx: Arc<Tx>| tx.end(true).await
                    ),
                ],
            };
            let all = (0..routes).fold(common.into_registry(), |all, number| {
                let next = with_route!(number, |R| route::<R>());
                registry! { extend(all), extend(next) }.into_registry()
            });
            Self(async_impl::Container::new(all))
        }

        async fn route<const R: u8>(&self, request: Request) {
            let mut context = Context::new();
            context.insert(User(request.user));
            let scope = self.0.clone().enter().with_context(context).build().unwrap();
            scope.get::<Top<R>>().await.unwrap().handle(request).await;
            scope.close().await;
        }
    }
}
