//! Plain functions as constructors, at every arity.

use crate::memory::Dep;
use crate::param::Owned;
use std::sync::Arc;

/// Cannot be named outside this crate, so neither can a trait that mentions it be implemented.
#[derive(Debug)]
pub struct Sealed;

/// A function or closure of up to 16 [parameters](crate::Param) that is
/// `Fn + Send + Sync + 'static`.
///
/// Use it as a bound when you wrap [`Builder`](crate::Builder). It is sealed.
///
/// ```
/// use slotwire::{Builder, Constructor, Param};
///
/// fn plugin<A: Param>(services: &mut Builder, make: impl Constructor<A, Output = String>) {
///     services.singleton(make).listed();
/// }
///
/// plugin(&mut Builder::default(), || "metrics".to_owned());
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be used as a constructor",
    label = "expected a function or closure",
    note = "a constructor is `Fn + Send + Sync + 'static` and takes up to 16 parameters",
    note = "to register something that is already made, use `value`"
)]
pub trait Constructor<Args>: Send + Sync + 'static {
    /// What the function returns.
    type Output;

    #[doc(hidden)]
    const SEALED: Sealed;

    #[doc(hidden)]
    fn construct(&self, arguments: Args) -> Self::Output;
}

/// A function or closure of up to 16 [parameters](crate::Param), to be called once by `invoke`.
///
/// Use it as a bound in your own framework. It is sealed.
///
/// ```
/// use slotwire::{Callable, Container, Dep, Param, ResolveError};
///
/// fn run_job<A: Param>(container: &Container, job: impl Callable<A, Output = u8>) -> Result<u8, ResolveError> {
///     container.scope().invoke(job)
/// }
///
/// # let mut services = slotwire::Container::builder();
/// services.scoped(|| 7_u8);
/// assert_eq!(run_job(&services.build()?, |number: Dep<u8>| *number + 1)?, 8);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be invoked",
    label = "expected a function or closure of up to 16 parameters"
)]
pub trait Callable<Args> {
    /// What the function returns.
    type Output;

    #[doc(hidden)]
    const SEALED: Sealed;

    #[doc(hidden)]
    fn call_with(self, arguments: Args) -> Self::Output;
}

/// The parameters of a decorator. The first is the service that it wraps.
#[diagnostic::on_unimplemented(
    message = "a decorator's first parameter must be the service that it wraps",
    label = "expected `Dep<T>`, `Arc<T>` or `Owned<T>` first"
)]
pub trait Decorates {
    type Service: ?Sized + Send + Sync + 'static;
}

macro_rules! functions {
    ($($param:ident)*) => {
        #[allow(non_snake_case)]
        impl<Func, Out, $($param),*> Constructor<($($param,)*)> for Func
        where
            Func: Fn($($param),*) -> Out + Send + Sync + 'static,
        {
            type Output = Out;
            const SEALED: Sealed = Sealed;

            #[inline]
            fn construct(&self, ($($param,)*): ($($param,)*)) -> Out {
                self($($param),*)
            }
        }

        #[allow(non_snake_case)]
        impl<Func: FnOnce($($param),*) -> Out, Out, $($param),*> Callable<($($param,)*)> for Func {
            type Output = Out;
            const SEALED: Sealed = Sealed;

            fn call_with(self, ($($param,)*): ($($param,)*)) -> Out {
                self($($param),*)
            }
        }

        #[diagnostic::do_not_recommend]
        impl<T: ?Sized + Send + Sync + 'static, $($param),*> Decorates for (Dep<T>, $($param),*) {
            type Service = T;
        }

        #[diagnostic::do_not_recommend]
        impl<T: ?Sized + Send + Sync + 'static, $($param),*> Decorates for (Arc<T>, $($param),*) {
            type Service = T;
        }

        #[diagnostic::do_not_recommend]
        impl<T: Send + Sync + 'static, $($param),*> Decorates for (Owned<T>, $($param),*) {
            type Service = T;
        }
    };
}

crate::param::for_each_arity!(functions);
