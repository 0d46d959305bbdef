//! Parameters that change how a service is chosen or held.

use super::{How, Need, Needs, Param, Single};
use crate::error::ResolveError;
use crate::resolve::Injector;
use crate::state::Ready;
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
    fn declare(needs: &mut Needs) {
        needs.push(Need::one::<T>(How::Value));
    }

    fn inject(from: &mut Injector<'_>) -> Result<Self, ResolveError> {
        from.value().map(Self)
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
    fn declare(needs: &mut Needs) {
        needs.adjust(P::declare, |need| {
            need.key.name.get_or_insert_with(|| N::NAME.into());
        });
    }

    fn inject(from: &mut Injector<'_>) -> Result<Self, ResolveError> {
        P::inject(from).map(Self::new)
    }

    const IS_DIRECT: bool = P::IS_DIRECT;

    #[inline(always)]
    fn take<const LEASED: bool>(from: &mut Ready<LEASED>) -> Self {
        Self::new(P::take(from))
    }
}
