//! froodi: a chain of containers, one for each scope level.

use std::sync::Arc;

use froodi::{Container, Inject, ScopeData, registry};

use crate::{
    graph::{finalized::*, *},
    harness::{Contender, Entry, Kind, Requests, Scopes, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("froodi", Kind::RunTime)
        .note("Two scope levels instead of the default six, and its own finalizers.")
        .note("The transient is returned by value. The graph is checked, partly by the compiler.")
        .singletons()
        .scopes()
        .requests()
        .builds()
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
