//! No container and no heap: locals that borrow each other.

use crate::{
    graph::*,
    harness::{Contender, Entry, Kind, Requests, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("by-hand-stack", Kind::Baseline)
        .label("by hand, on the stack")
        .note("Services borrow each other, so none can outlive the request or move to a task.")
        .singletons()
        .requests()
        .finish()
}

macro_rules! app {
    ($($field:ident: $name:ident),*) => {
        #[derive(Default)]
        struct App {
            $($field: $name),*
        }

        $(impl AsRef<$name> for App {
            fn as_ref(&self) -> &$name {
                &self.$field
            }
        })*
    };
}
with_singletons!(app);

struct Tx<'a> {
    s0: &'a S0,
    state: Transaction,
}

struct RepoA<'a> {
    s1: &'a S1,
    tx: &'a Tx<'a>,
}

struct RepoB<'a> {
    s0: &'a S0,
    tx: &'a Tx<'a>,
}

struct Service<'a> {
    s1: &'a S1,
    a: RepoA<'a>,
    b: RepoB<'a>,
}

struct Handler<'a> {
    s0: &'a S0,
    service: Service<'a>,
}

struct Job<'a> {
    s0: &'a S0,
    s1: &'a S1,
}

describe! {
    Tx<'_> { s0 } serial in state;
    RepoA<'_> { s1, tx };
    RepoB<'_> { s0, tx };
    Service<'_> { s1, a, b };
    Handler<'_> { s0, service };
    Job<'_> { s0, s1 };
}

impl Singletons for App {
    fn build() -> Self {
        Self::default()
    }

    singleton_methods!(|app, T| AsRef::<T>::as_ref(app));
}

impl Requests for App {
    #[inline]
    fn request(&self, sink: &mut impl Sink) {
        let Self { s0, s1, .. } = self;
        let tx = &Tx { s0, state: Transaction::begin() };
        let (a, b) = (RepoA { s1, tx }, RepoB { s0, tx });
        let service = Service { s1, a, b };
        sink.value(Handler { s0, service });
        tx.state.finalize();
    }

    #[inline]
    fn transient(&self, sink: &mut impl Sink) {
        let Self { s0, s1, .. } = self;
        sink.value(Job { s0, s1 });
    }
}
