//! The 14 singletons, and macros that repeat code for each.

/// Calls the macro `$then` with every singleton as `field: Type`.
macro_rules! with_singletons {
    ($then:ident) => {
        $then! {
            s0: S0, s1: S1, s2: S2, s3: S3, s4: S4, s5: S5, s6: S6,
            s7: S7, s8: S8, s9: S9, s10: S10, s11: S11, s12: S12, s13: S13
        }
    };
}
pub(crate) use with_singletons;

/// Evaluates `$body` with `$T` naming each singleton in turn, or each of those listed.
macro_rules! each_singleton {
    (|$T:ident| $body:expr) => {
        $crate::graph::each_singleton!([S0 S1 S2 S3 S4 S5 S6 S7 S8 S9 S10 S11 S12 S13] |$T| $body)
    };
    ([$($name:ident)*] |$T:ident| $body:expr) => {{$({
        type $T = $crate::graph::$name;
        $body;
    })*}};
}
pub(crate) use each_singleton;

macro_rules! define {
    ($($field:ident: $name:ident),*) => {$(
        // Not zero-sized, so that each instance has an address of its own.
        #[derive(Default)]
        pub struct $name(pub u64);
        super::describe! { $name {}; }
    )*};
}
with_singletons!(define);
