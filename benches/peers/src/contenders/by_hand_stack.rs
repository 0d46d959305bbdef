//! No container and no heap: locals that borrow each other.

use crate::{
    graph::*,
    harness::{Contender, Entry, Kind, Requests, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("by-hand-stack", Kind::Baseline)
        .label("by hand, on the stack")
        .singletons()
        .requests()
        .traits::<layered::App>()
        .asynchronous::<layered::App>()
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

describe_services!('_);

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

mod layered {
    use super::Tx;
    use crate::{
        graph::{
            S0, S1, Transaction,
            layered::{self, Id, Inputs, User},
        },
        harness::{AsyncRequests, Sink, TraitRequests},
        support::polling::round_trip,
    };

    layered::traits!();
    layered::implement!('_);

    struct RepoA<'a> {
        tx: &'a Tx<'a>,
        s1: &'a S1,
    }

    struct RepoB<'a> {
        tx: &'a Tx<'a>,
        user: &'a User,
    }

    struct Service<'a> {
        a: &'a dyn AnyRepoA,
        b: &'a dyn AnyRepoB,
        s1: &'a S1,
    }

    struct Handler<'a> {
        service: &'a dyn AnyService,
        id: &'a Id,
    }

    #[derive(Default)]
    pub struct App {
        s0: S0,
        s1: S1,
    }

    impl App {
        /// Returns `Tx` to be finalized.
        #[inline]
        fn handle(&self, inputs: Inputs, sink: &mut impl Sink) -> Tx<'_> {
            let Self { s0, s1 } = self;
            let tx = Tx { s0, state: Transaction::begin() };
            let (a, b) =
                (&RepoA { tx: &tx, s1 }, &RepoB { tx: &tx, user: &User::new(inputs.user) });
            sink.value(Handler { service: &Service { a, b, s1 }, id: &Id::new(inputs.id) });
            tx
        }
    }

    impl TraitRequests for App {
        fn build() -> Self {
            Self::default()
        }

        #[inline]
        fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            self.handle(inputs, sink).state.finalize();
        }
    }

    impl AsyncRequests for App {
        fn build() -> Self {
            Self::default()
        }

        async fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            round_trip().await;
            let tx = self.handle(inputs, sink);
            round_trip().await;
            tx.state.finalize();
        }
    }
}
