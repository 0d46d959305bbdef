//! No container: what a program that shares its services through `Arc` writes by hand.

use std::sync::Arc;

use crate::{
    graph::{dropped::*, *},
    harness::{Contender, Entry, Kind, Requests, Singletons, Sink, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<App>::new("by-hand-arc", Kind::Baseline)
        .label("by hand, with `Arc`")
        .note("A request is five `Arc::new`, five clones of a singleton and one of `Tx`.")
        .note("The finalizer is `Drop`, and the transient is returned by value.")
        .singletons()
        .requests()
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
