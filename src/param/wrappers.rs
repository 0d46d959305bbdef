//! Parameters that change how a service is chosen or held.

use super::{Param, Single};
use crate::arena::take::{AsValue, Convert, Converted, Note};
use crate::error::BoxError;
use crate::function::Sealed;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

/// A transient taken by value, so that it can be mutated. It costs no allocation.
///
/// The service must be a transient without a finalizer.
///
/// ```
/// use slotwire::Owned;
///
/// # let mut services = slotwire::Container::builder();
/// services.transient(|| vec![1]);
/// services.scoped(|Owned(mut numbers): Owned<Vec<i32>>| {
///     numbers.push(2);
///     numbers.len()
/// });
/// let container = services.build()?;
/// assert_eq!(*container.scope().get::<usize>()?, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Owned<T>(pub T);

impl<T> Deref for Owned<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Owned<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T: Send + Sync + 'static> Single for Owned<T> {}

impl<T: Send + Sync + 'static> Param for Owned<T> {
    type Via = Converted<Wrap<Self>>;
    const SEALED: Sealed = Sealed;
}

/// Makes the parameter `P` out of the one inside it.
#[allow(missing_debug_implementations)]
pub struct Wrap<P>(PhantomData<P>);

impl<T: 'static> Convert for Wrap<Owned<T>> {
    type From = AsValue<T>;
    type Output = Owned<T>;

    #[inline]
    fn convert(value: T) -> Result<Owned<T>, BoxError> {
        Ok(Owned(value))
    }
}

/// A type that stands for a service's name in a [`Named`] parameter.
///
/// ```
/// enum Replica {}
///
/// impl slotwire::Name for Replica {
///     const NAME: &'static str = "replica";
/// }
/// ```
pub trait Name: 'static {
    /// The name, as given to [`Registration::named`](crate::Registration::named).
    const NAME: &'static str;
}

/// The parameter `P`, asking for the service with the name `N`. It dereferences to `P`.
///
/// ```
/// use slotwire::{Dep, Name, Named};
///
/// struct Db(&'static str);
/// struct Reports(Dep<Db>);
///
/// enum Replica {}
/// impl Name for Replica {
///     const NAME: &'static str = "replica";
/// }
///
/// # let mut services = slotwire::Container::builder();
/// services.value(Db("db-1")).named("primary");
/// services.value(Db("db-2")).named("replica");
/// services.singleton(|db: Named<Replica, Dep<Db>>| Reports(db.into_inner()));
/// let container = services.build()?;
/// assert_eq!(container.get::<Reports>()?.0.0, "db-2");
/// assert_eq!(container.resolve_named::<Db>("primary")?.0, "db-1");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Named<N, P>(P, PhantomData<fn() -> N>);

impl<N, P> Named<N, P> {
    /// Wraps `inner`, to call a constructor by hand in a unit test.
    pub fn new(inner: P) -> Self {
        Self(inner, PhantomData)
    }

    /// The parameter without its name.
    pub fn into_inner(self) -> P {
        self.0
    }
}

impl<N, P> Deref for Named<N, P> {
    type Target = P;

    fn deref(&self) -> &P {
        &self.0
    }
}

impl<N, P: Clone> Clone for Named<N, P> {
    fn clone(&self) -> Self {
        Self::new(self.0.clone())
    }
}

impl<N, P: fmt::Debug> fmt::Debug for Named<N, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<N: Name, P: Single> Single for Named<N, P> {}

impl<N: Name, P: Param> Param for Named<N, P> {
    type Via = Converted<Wrap<Self>>;
    const SEALED: Sealed = Sealed;
}

impl<N: Name, P: Param> Convert for Wrap<Named<N, P>> {
    type From = P::Via;
    type Output = Named<N, P>;
    const NOTE: Note = Note::Name(N::NAME);

    #[inline(always)]
    fn convert(inner: P) -> Result<Named<N, P>, BoxError> {
        Ok(Named::new(inner))
    }
}
