//! No container: what a program that shares its services through `Arc` writes by hand.

use std::sync::Arc;

use crate::{
    graph::{dropped::*, *},
    harness::{Contender, Entry, Kind, Requests, Singletons, Sink, singleton_methods},
    support::busy::by_hand::ByHand,
};

pub fn contender() -> Contender {
    Entry::<App>::new("by-hand-arc", Kind::Baseline)
        .label("by hand, with `Arc`")
        .singletons()
        .requests()
        .traits::<layered::App>()
        .asynchronous::<layered::App>()
        .busy::<ByHand>()
        .finish()
}

macro_rules! app {
    ($($field:ident: $name:ident),*) => {
        #[derive(Default)]
        struct App {
            $($field: Arc<$name>),*
        }

        $(impl AsRef<Arc<$name>> for App {
            fn as_ref(&self) -> &Arc<$name> {
                &self.$field
            }
        })*
    };
}
with_singletons!(app);

impl Singletons for App {
    fn build() -> Self {
        Self::default()
    }

    singleton_methods!(|app, T| Arc::<T>::clone(app.as_ref()));
}

impl Requests for App {
    fn request(&self, sink: &mut impl Sink) {
        let tx = Arc::new(Tx::new(self.s0.clone()));
        let a = Arc::new(RepoA::new(self.s1.clone(), tx.clone()));
        let b = Arc::new(RepoB::new(self.s0.clone(), tx));
        let service = Arc::new(Service::new(self.s1.clone(), a, b));
        // The sink can reach all five allocations, so the optimiser must keep them.
        sink.pointer(Arc::new(Handler::new(self.s0.clone(), service)));
    }

    #[inline]
    fn transient(&self, sink: &mut impl Sink) {
        sink.value(Job::new(self.s0.clone(), self.s1.clone()));
    }
}

mod layered {

    use std::sync::Arc;

    use crate::{
        graph::{
            S0, S1,
            layered::{Id, Inputs, User, finalized::*},
        },
        harness::{AsyncRequests, Sink, TraitRequests},
    };

    #[derive(Default)]
    pub struct App {
        s0: Arc<S0>,
        s1: Arc<S1>,
    }

    impl App {
        #[inline]
        fn handler(&self, tx: &Arc<Tx>, inputs: Inputs) -> Arc<Handler> {
            let a = Arc::new(RepoA::new(tx.clone(), self.s1.clone()));
            let b = Arc::new(RepoB::new(tx.clone(), Arc::new(User::new(inputs.user))));
            let service = Arc::new(Service::new(a, b, self.s1.clone()));
            Arc::new(Handler::new(service, Arc::new(Id::new(inputs.id))))
        }
    }

    impl TraitRequests for App {
        fn build() -> Self {
            Self::default()
        }

        fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            let tx = Arc::new(Tx::new(self.s0.clone()));
            sink.pointer(self.handler(&tx, inputs));
            tx.finalize();
        }
    }

    impl AsyncRequests for App {
        fn build() -> Self {
            Self::default()
        }

        async fn request(&self, inputs: Inputs, sink: &mut impl Sink) {
            let tx = Arc::new(Tx::new_async(self.s0.clone()).await);
            sink.pointer(self.handler(&tx, inputs));
            tx.finalize_async().await;
        }
    }
}
