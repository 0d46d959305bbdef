//! What a constructor can ask for. A parameter first declares its needs, so that the graph can be
//! checked, and later takes the same needs, in the same order, from an injector.

mod arguments;
mod deferred;
mod need;
mod wrappers;

pub use arguments::Arguments;
pub use deferred::{Factory, Lazy};
pub(crate) use need::{Count, How, Need, Needs};
pub use wrappers::{Name, Named, Owned};

use crate::error::ResolveError;
use crate::memory::Dep;
use crate::resolve::Injector;
use crate::state::Ready;
use std::error::Error;
use std::sync::Arc;

/// A type that a constructor can take as a parameter.
///
/// | Parameter | Receives |
/// |---|---|
/// | [`Dep<T>`] | a share of the service |
/// | `Arc<T>` | the same, at the cost of an allocation per instance |
/// | [`Owned<T>`] | a transient by value |
/// | [`Lazy<T>`] | the service, on first use |
/// | [`Factory<T>`] | a maker of transients |
/// | `Option<P>` | `None` if the service is not registered |
/// | `Vec<P>` | every service under the key, in registration order |
/// | [`Named<N, P>`] | the service with that name |
/// | [`ScopeFactory`](crate::ScopeFactory) | a way to open scopes |
/// | [`Arguments`] | dependencies that are only known at run time |
/// | a tuple of up to 16 | each of its members |
///
/// To add a parameter type of your own, implement [`FromParam`].
///
/// ```
/// use slotwire::Dep;
///
/// # let mut services = slotwire::Container::builder();
/// services.value(1_u8).listed();
/// services.value(2_u8).listed();
/// services.singleton(|all: Vec<Dep<u8>>, absent: Option<Dep<u16>>| format!("{all:?} {absent:?}"));
/// assert_eq!(*services.build()?.resolve::<String>()?, "[1, 2] None");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "the container cannot supply everything in `{Self}`",
    label = "one of the parameters has a type that cannot be injected",
    note = "ask for a service `T` as `Dep<T>` or `Arc<T>`, or for a transient by value as `Owned<T>`",
    note = "to make a type of your own a parameter, implement `slotwire::FromParam`"
)]
pub trait Param: Sized + 'static {
    // Neither `Needs` nor `Injector` can be named outside this crate, which seals the trait.
    #[doc(hidden)]
    fn declare(needs: &mut Needs);

    #[doc(hidden)]
    fn inject(from: &mut Injector<'_>) -> Result<Self, ResolveError>;

    /// Whether `take` works: each need is one service, and taking it cannot fail.
    #[doc(hidden)]
    const IS_DIRECT: bool = false;

    #[doc(hidden)]
    fn take<const LEASED: bool>(_: &mut Ready<LEASED>) -> Self {
        unreachable!("the parameter is not direct")
    }
}

/// A parameter that stands for exactly one service.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot go inside an `Option` or `Vec` parameter",
    label = "expected `Dep<T>`, `Arc<T>`, `Owned<T>`, `Lazy<T>` or `Factory<T>` inside"
)]
pub trait Single: Param {}

/// Makes a type of your own a [parameter](Param), by building it from existing ones.
///
/// `build` checks the dependencies of [`Source`](Self::Source) as if the constructor took it.
///
/// ```
/// use slotwire::{Dep, FromParam};
///
/// struct Config { port: u16 }
/// struct Port(u16);
///
/// impl FromParam for Port {
///     type Source = Dep<Config>;
///
///     fn from_param(config: Dep<Config>) -> Result<Self, Box<dyn std::error::Error + Send + Sync>> {
///         Ok(Port(config.port))
///     }
/// }
///
/// # let mut services = slotwire::Container::builder();
/// services.value(Config { port: 80 });
/// assert_eq!(services.build()?.invoke(|Port(port)| port)?, 80);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait FromParam: Sized + 'static {
    /// The parameter, or tuple of parameters, that this one is made from.
    type Source: Param;

    /// Builds the parameter. An error counts as a failure of the constructor that asked for it.
    fn from_param(source: Self::Source) -> Result<Self, Box<dyn Error + Send + Sync>>;
}

#[diagnostic::do_not_recommend]
impl<P: FromParam> Param for P {
    fn declare(needs: &mut Needs) {
        P::Source::declare(needs);
    }

    fn inject(from: &mut Injector<'_>) -> Result<Self, ResolveError> {
        P::from_param(P::Source::inject(from)?).map_err(|error| from.failed(error))
    }
}

impl<T: ?Sized + Send + Sync + 'static> Single for Dep<T> {}

impl<T: ?Sized + Send + Sync + 'static> Param for Dep<T> {
    fn declare(needs: &mut Needs) {
        needs.push(Need::one::<T>(How::Share));
    }

    #[inline]
    fn inject(from: &mut Injector<'_>) -> Result<Self, ResolveError> {
        from.dep()
    }

    const IS_DIRECT: bool = true;

    #[inline(always)]
    fn take<const LEASED: bool>(from: &mut Ready<LEASED>) -> Self {
        from.dep()
    }
}

impl<T: ?Sized + Send + Sync + 'static> Single for Arc<T> {}

impl<T: ?Sized + Send + Sync + 'static> Param for Arc<T> {
    fn declare(needs: &mut Needs) {
        needs.push(Need::one::<T>(How::Arc));
    }

    #[inline]
    fn inject(from: &mut Injector<'_>) -> Result<Self, ResolveError> {
        from.arc()
    }

    const IS_DIRECT: bool = true;

    #[inline(always)]
    fn take<const LEASED: bool>(from: &mut Ready<LEASED>) -> Self {
        from.arc()
    }
}

impl<P: Single> Param for Option<P> {
    fn declare(needs: &mut Needs) {
        needs.adjust(P::declare, |need| need.count = Count::Optional);
    }

    fn inject(from: &mut Injector<'_>) -> Result<Self, ResolveError> {
        (from.count() > 0).then(|| P::inject(from)).transpose()
    }
}

impl<P: Single> Param for Vec<P> {
    fn declare(needs: &mut Needs) {
        needs.adjust(P::declare, |need| need.count = Count::All);
    }

    fn inject(from: &mut Injector<'_>) -> Result<Self, ResolveError> {
        (0..from.count()).map(|_| P::inject(from)).collect()
    }
}

macro_rules! for_each_arity {
    ($make:ident) => {
        $crate::param::for_each_arity!($make: P1 P2 P3 P4 P5 P6 P7 P8 P9 P10 P11 P12 P13 P14 P15 P16);
    };
    ($make:ident:) => {
        $make!();
    };
    ($make:ident: $first:ident $($rest:ident)*) => {
        $make!($first $($rest)*);
        $crate::param::for_each_arity!($make: $($rest)*);
    };
}
pub(crate) use for_each_arity;

macro_rules! tuple {
    ($($param:ident)*) => {
        #[allow(unused_variables, clippy::unused_unit)]
        #[doc(hidden)]
        #[diagnostic::do_not_recommend]
        impl<$($param: Param),*> Param for ($($param,)*) {
            fn declare(needs: &mut Needs) {
                $($param::declare(needs);)*
            }

            #[inline]
            fn inject(from: &mut Injector<'_>) -> Result<Self, ResolveError> {
                Ok(($($param::inject(from)?,)*))
            }

            const IS_DIRECT: bool = true $(&& $param::IS_DIRECT)*;

            #[inline(always)]
            fn take<const LEASED: bool>(from: &mut Ready<LEASED>) -> Self {
                ($($param::take(from),)*)
            }
        }
    };
}

for_each_arity!(tuple);
