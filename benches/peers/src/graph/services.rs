//! The scoped and transient services, over any owning pointer.

/// Defines `Tx`, `RepoA`, `RepoB`, `Service`, `Handler` and `Job` in the calling module. Each holds
/// its dependencies through `$Ptr`, and has a `new` that takes them in field order.
macro_rules! services {
    ($($Ptr:ident)::+) => {
        use $crate::graph::{S0, S1};
        use $($Ptr)::+ as Ptr;

        $crate::graph::services!(@tx Ptr);
        $crate::graph::services! {
            @structs
            RepoA { s1: Ptr<S1>, tx: Ptr<Tx> }
            RepoB { s0: Ptr<S0>, tx: Ptr<Tx> }
            Service { s1: Ptr<S1>, a: Ptr<RepoA>, b: Ptr<RepoB> }
            Handler { s0: Ptr<S0>, service: Ptr<Service> }
            Job { s0: Ptr<S0>, s1: Ptr<S1> }
        }
        $crate::graph::describe_services!();
    };
    (@tx $Ptr:ident) => {
        pub struct Tx {
            pub s0: $Ptr<S0>,
            pub state: $crate::graph::Transaction,
        }

        // Not every contender uses both the sync and the async pair.
        #[allow(dead_code)]
        impl Tx {
            #[inline]
            pub fn new(s0: $Ptr<S0>) -> Self {
                Self { s0, state: $crate::graph::Transaction::begin() }
            }

            #[inline]
            pub fn finalize(&self) {
                self.state.finalize();
            }

            #[inline]
            pub async fn new_async(s0: $Ptr<S0>) -> Self {
                $crate::support::polling::round_trip().await;
                Self::new(s0)
            }

            #[inline]
            pub async fn finalize_async(&self) {
                $crate::support::polling::round_trip().await;
                self.finalize();
            }
        }
    };
    (@structs $($name:ident { $($field:ident: $held:ty),* })*) => {$(
        pub struct $name {
            $(pub $field: $held),*
        }

        impl $name {
            #[inline]
            pub fn new($($field: $held),*) -> Self {
                Self { $($field),* }
            }
        }
    )*};
}
pub(crate) use services;

/// Lets the calling module's six services be checked.
macro_rules! describe_services {
    ($($life:lifetime)?) => {
        $crate::graph::describe! {
            Tx $(<$life>)? { s0 } serial in state;
            RepoA $(<$life>)? { s1, tx };
            RepoB $(<$life>)? { s0, tx };
            Service $(<$life>)? { s1, a, b };
            Handler $(<$life>)? { s0, service };
            Job $(<$life>)? { s0, s1 };
        }
    };
}
pub(crate) use describe_services;

/// For contenders whose only finalizer is `Drop`.
macro_rules! finalize_on_drop {
    ($Tx:ty) => {
        impl Drop for $Tx {
            #[inline]
            fn drop(&mut self) {
                self.state.finalize();
            }
        }
    };
}
pub(crate) use finalize_on_drop;
