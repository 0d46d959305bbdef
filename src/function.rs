//! Plain functions as constructors, at every arity.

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

macro_rules! for_each_arity {
    ($make:ident) => {
        $crate::function::for_each_arity!($make: P1 P2 P3 P4 P5 P6 P7 P8 P9 P10 P11 P12 P13 P14 P15 P16);
    };
    ($make:ident:) => {
        $make!();
    };
    ($make:ident: $first:ident $($rest:ident)*) => {
        $make!($first $($rest)*);
        $crate::function::for_each_arity!($make: $($rest)*);
    };
}
pub(crate) use for_each_arity;

macro_rules! functions {
    ($($param:ident)*) => {
        #[allow(non_snake_case)]
        impl<Func, Out, $($param),*> Constructor<($($param,)*)> for Func
        where
            Func: Fn($($param),*) -> Out + Send + Sync + 'static,
        {
            type Output = Out;
            const SEALED: Sealed = Sealed;

            #[inline(always)]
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
    };
}

for_each_arity!(functions);
