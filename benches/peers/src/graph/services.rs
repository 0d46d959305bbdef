//! The scoped and transient services, over any owning pointer.

/// Defines `Tx`, `RepoA`, `RepoB`, `Service`, `Handler` and `Job` in the calling module. Each holds
/// its dependencies through `$Ptr`, and has a `new` that takes them in field order.
macro_rules! services {
    ($($Ptr:ident)::+) => {
        use $crate::graph::{S0, S1, Transaction};
        use $($Ptr)::+ as Ptr;

        pub struct Tx {
            pub s0: Ptr<S0>,
            pub state: Transaction,
        }

        impl Tx {
            #[inline]
            pub fn new(s0: Ptr<S0>) -> Self {
                Self { s0, state: Transaction::begin() }
            }

            #[inline]
            pub fn finalize(&self) {
                self.state.finalize();
            }
        }

        $crate::graph::describe! { Tx { s0 } serial in state; }
        $crate::graph::services! {
            @plain
            RepoA { s1: S1, tx: Tx }
            RepoB { s0: S0, tx: Tx }
            Service { s1: S1, a: RepoA, b: RepoB }
            Handler { s0: S0, service: Service }
            Job { s0: S0, s1: S1 }
        }
    };
    (@plain $($name:ident { $($field:ident: $held:ty),* })*) => {$(
        pub struct $name {
            $(pub $field: Ptr<$held>),*
        }

        impl $name {
            #[inline]
            pub fn new($($field: Ptr<$held>),*) -> Self {
                Self { $($field),* }
            }
        }

        $crate::graph::describe! { $name { $($field),* }; }
    )*};
}
pub(crate) use services;
