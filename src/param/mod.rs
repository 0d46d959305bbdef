//! What a constructor can ask for. Each parameter names the arena's marker that reads it.

mod arguments;
mod cloning;
mod need;
mod wrappers;

pub(crate) use arguments::ArgumentList;
pub use arguments::Arguments;
pub use cloning::{Cloned, Cloning, cloning};
pub(crate) use need::{Count, Need};
pub use wrappers::{Name, Named, Owned, Wrap};

use crate::arena::Dep;
use crate::arena::take::{self, Convert, Converted, Take};
use crate::error::BoxError;
use crate::function::Sealed;
use std::collections::BTreeMap;
use std::error::Error;
use std::marker::PhantomData;
use std::sync::Arc;

/// A type that a constructor can take as a parameter.
///
/// | Parameter | Receives |
/// |---|---|
/// | [`Dep<T>`] | a share of the service |
/// | `Arc<T>` | the same, at the cost of atomic counts |
/// | [`Owned<T>`] | a transient by value |
/// | [`Lazy<T>`](crate::Lazy) | the service, on first use |
/// | [`Factory<T>`](crate::Factory) | a maker of transients |
/// | `Option<P>` | `None` if the service is not registered, or is an input that the scope lacks |
/// | `Vec<P>` | every service under the key, in registration order |
/// | `BTreeMap<String, P>` | every service of that type that has a name, by name |
/// | [`Named<N, P>`] | the service with that name |
/// | [`ScopeFactory`](crate::ScopeFactory) | a way to open scopes |
/// | [`StopSignal`](crate::StopSignal) | word that the application is stopping |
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
    note = "ask for a service `T` as `Dep<T>` or `Arc<T>`, or for a transient by value as `Owned<T>`. For a reference, write a closure: `|x: Dep<T>| f(&x)`",
    note = "to take a service such as a pool by value, it must be `Clone`, and the function wrapped: `slotwire::cloning(function)`",
    note = "to make a type of your own a parameter, implement `slotwire::FromParam`"
)]
pub trait Param: Sized + 'static {
    #[doc(hidden)]
    type Via: Take<Output = Self>;

    #[doc(hidden)]
    const SEALED: Sealed;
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

#[allow(missing_debug_implementations)]
pub struct OfUsers<P>(PhantomData<P>);

impl<P: FromParam> Convert for OfUsers<P> {
    type From = <P::Source as Param>::Via;
    type Output = P;

    fn convert(source: P::Source) -> Result<P, BoxError> {
        P::from_param(source)
    }
}

#[diagnostic::do_not_recommend]
impl<P: FromParam> Param for P {
    type Via = Converted<OfUsers<P>>;
    const SEALED: Sealed = Sealed;
}

impl<T: ?Sized + Send + Sync + 'static> Single for Dep<T> {}

impl<T: ?Sized + Send + Sync + 'static> Param for Dep<T> {
    type Via = take::AsDep<T>;
    const SEALED: Sealed = Sealed;
}

impl<T: ?Sized + Send + Sync + 'static> Single for Arc<T> {}

impl<T: ?Sized + Send + Sync + 'static> Param for Arc<T> {
    type Via = take::AsArc<T>;
    const SEALED: Sealed = Sealed;
}

impl<P: Single> Param for Option<P> {
    type Via = take::Optional<P::Via>;
    const SEALED: Sealed = Sealed;
}

impl<P: Single> Param for Vec<P> {
    type Via = take::List<P::Via>;
    const SEALED: Sealed = Sealed;
}

impl<P: Single> Param for BTreeMap<String, P> {
    type Via = take::ByName<P::Via>;
    const SEALED: Sealed = Sealed;
}

macro_rules! tuple {
    ($($param:ident)*) => {
        #[doc(hidden)]
        #[diagnostic::do_not_recommend]
        impl<$($param: Param),*> Param for ($($param,)*) {
            type Via = ($($param::Via,)*);
            const SEALED: Sealed = Sealed;
        }
    };
}

crate::function::for_each_arity!(tuple);
