//! Constructors that take handles by value.

use super::{Param, Wrap};
use crate::arena::take::{AsClone, Convert, Converted};
use crate::error::BoxError;
use crate::function::{Callable, Constructor, Sealed, for_each_arity};

/// Adapts a function whose parameters are plain `Clone` types, such as pools and clients.
///
/// Each parameter receives a clone of the service of its type. `Arc<T>` and `Dep<T>` receive the
/// service `T`, as usual. [`build`](crate::Builder::build) checks them all.
///
/// No other [parameter](crate::Param) is recognised: an `Option<Arc<T>>` asks for a service of
/// exactly that type. To mix those with clones, write a closure or use the derive.
///
/// ```
/// use std::sync::Arc;
///
/// #[derive(Clone)]
/// struct Pool(&'static str);
/// struct Clock;
/// struct Sessions(Pool, Arc<Clock>);
///
/// # let mut services = slotwire::Container::builder();
/// services.value(Pool("db"));
/// services.value(Clock);
/// services.singleton(slotwire::cloning(Sessions));
/// assert_eq!(services.build()?.get::<Sessions>()?.0.0, "db");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn cloning<F>(function: F) -> Cloning<F> {
    Cloning(function)
}

/// What [`cloning`] returns.
#[derive(Clone, Debug)]
pub struct Cloning<F>(F);

/// A parameter of such a function.
#[derive(Debug)]
pub struct Cloned<P>(pub P);

#[doc(hidden)]
#[diagnostic::do_not_recommend]
impl<P: Clone + 'static> Param for Cloned<P> {
    type Via = Converted<Wrap<Self>>;
    const SEALED: Sealed = Sealed;
}

impl<P: Clone + 'static> Convert for Wrap<Cloned<P>> {
    type From = AsClone<P>;
    type Output = Cloned<P>;

    #[inline]
    fn convert(clone: P) -> Result<Cloned<P>, BoxError> {
        Ok(Cloned(clone))
    }
}

macro_rules! functions {
    ($($param:ident)*) => {
        #[allow(non_snake_case)]
        #[doc(hidden)]
        #[diagnostic::do_not_recommend]
        impl<Func, Out, $($param),*> Constructor<($(Cloned<$param>,)*)> for Cloning<Func>
        where
            Func: Fn($($param),*) -> Out + Send + Sync + 'static,
        {
            type Output = Out;
            const SEALED: Sealed = Sealed;

            #[inline]
            fn construct(&self, ($($param,)*): ($(Cloned<$param>,)*)) -> Out {
                self.0($($param.0),*)
            }
        }

        #[allow(non_snake_case)]
        #[doc(hidden)]
        #[diagnostic::do_not_recommend]
        impl<Func, Out, $($param),*> Callable<($(Cloned<$param>,)*)> for Cloning<Func>
        where
            Func: FnOnce($($param),*) -> Out,
        {
            type Output = Out;
            const SEALED: Sealed = Sealed;

            fn call_with(self, ($($param,)*): ($(Cloned<$param>,)*)) -> Out {
                self.0($($param.0),*)
            }
        }
    };
}

for_each_arity!(functions);
