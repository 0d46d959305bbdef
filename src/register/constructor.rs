//! What a decorator must take.

use crate::arena::Dep;
use crate::param::{Cloned, Owned};
use std::sync::Arc;

/// The parameters of a decorator. The first is the service that it wraps.
#[diagnostic::on_unimplemented(
    message = "a decorator's first parameter must be the service that it wraps",
    label = "expected `Dep<T>`, `Arc<T>` or `Owned<T>` first"
)]
pub trait Decorates {
    type Service: ?Sized + Send + Sync + 'static;
}

macro_rules! decorators {
    ($($param:ident)*) => {
        decorators!(@first [?Sized +] Dep<T>, $($param)*);
        decorators!(@first [?Sized +] Arc<T>, $($param)*);
        decorators!(@first [] Owned<T>, $($param)*);
        decorators!(@first [?Sized +] Cloned<Dep<T>>, $($param)*);
        decorators!(@first [?Sized +] Cloned<Arc<T>>, $($param)*);
    };
    (@first [$($size:tt)*] $first:ty, $($param:ident)*) => {
        #[diagnostic::do_not_recommend]
        impl<T: $($size)* Send + Sync + 'static, $($param),*> Decorates for ($first, $($param),*) {
            type Service = T;
        }
    };
}

crate::function::for_each_arity!(decorators);
