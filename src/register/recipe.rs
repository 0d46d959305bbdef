//! Constructors with their types erased. This is the code that is compiled once per service.

use super::constructor::{Constructor, Sealed};
use super::interface::Interface;
use crate::error::{BoxError, ResolveError};
use crate::hooks::BoxFuture;
use crate::memory::{Fresh, OnHeap};
use crate::param::Param;
use crate::resolve::Injector;
use crate::state::Fallible;
use std::any::Any;
use std::mem;
use std::sync::Arc;

type Made<'a> = Result<Fresh<'a>, ResolveError>;
type Started = Result<BoxFuture<Result<OnHeap, BoxError>>, ResolveError>;
type Make = dyn for<'a> Fn(&mut Injector<'a>) -> Made<'a> + Send + Sync;
type Start = dyn Fn(&mut Injector<'_>) -> Started + Send + Sync;
/// Fills an `Option<T>` on the caller's stack.
pub(crate) type ByValue =
    dyn Fn(&mut Injector<'_>, &mut dyn Any) -> Result<(), ResolveError> + Send + Sync;
pub(crate) type Repack = fn(&mut Fresh<'_>);

pub(crate) enum Recipe {
    Sync(Box<Make>),
    Async(Box<Start>),
    /// A value, until the container takes it.
    Ready(OnHeap),
    /// The instance comes from outside.
    Absent,
}

impl Recipe {
    pub(super) fn plain<A: Param, F>(constructor: F) -> Self
    where
        F: Constructor<A, Output: Send + Sync + 'static>,
    {
        Self::Sync(Box::new(move |from| {
            let arguments = A::inject(from)?;
            Ok(Fresh::made(from.room(), || constructor.construct(arguments)))
        }))
    }

    pub(super) fn fallible<A: Param, T, E, F>(constructor: F) -> Self
    where
        F: Constructor<A, Output = Result<T, E>>,
        T: Send + Sync + 'static,
        E: Into<BoxError>,
    {
        Self::Sync(Box::new(move |from| {
            let arguments = A::inject(from)?;
            Fresh::try_made(from.room(), || constructor.construct(arguments))
                .map_err(|error| from.failed(error.into()))
        }))
    }

    pub(super) fn asynchronous<A: Param, T, E, F>(constructor: F) -> Self
    where
        F: Constructor<A, Output: Future<Output = Result<T, E>> + Send + 'static>,
        T: Send + Sync + 'static,
        E: Into<BoxError>,
    {
        Self::Async(Box::new(move |from| {
            let mut future = Box::pin(constructor.construct(A::inject(from)?));
            Ok(Box::pin(std::future::poll_fn(move |cx| {
                Fresh::poll_made(|| future.as_mut().poll(cx)).map_ok(OnHeap).map_err(Into::into)
            })))
        }))
    }

    pub(super) fn interface<T, I>(interface: Interface<T, I>) -> Self
    where
        T: ?Sized + 'static,
        I: ?Sized + Send + Sync + 'static,
    {
        Self::Sync(Box::new(move |from| {
            let service = from.node()?;
            let arc = from.wants_arc().then(|| service.as_ref().arc::<T>());
            Ok(match arc.flatten() {
                Some(arc) => Fresh::of_arc(from.room(), (interface.cast_arc)(arc)),
                None => Fresh::cast(from.room(), service, interface.cast_ref),
            })
        }))
    }

    /// Shares the constructor between this recipe and the one returned.
    pub(super) fn duplicate(&mut self) -> Self {
        let (kept, copy) = match mem::replace(self, Self::Absent) {
            Self::Sync(make) => {
                let share = |make: Arc<Make>| Self::Sync(Box::new(move |from| make(from)));
                let make = Arc::<Make>::from(make);
                (share(make.clone()), share(make))
            }
            Self::Async(start) => {
                let share = |start: Arc<Start>| Self::Async(Box::new(move |from| start(from)));
                let start = Arc::<Start>::from(start);
                (share(start.clone()), share(start))
            }
            other => (other, Self::Absent),
        };
        *self = kept;
        copy
    }
}

/// Lets the forms of one constructor share it.
pub(super) struct Shared<F>(pub(super) Arc<F>);

/// A constructor that returns the service.
pub(super) struct Plain<F>(pub(super) F);

/// A constructor that returns a `Result`.
pub(super) struct Try<F>(pub(super) F);

macro_rules! shared_constructor {
    ($form:ident) => {
        impl<A, F: Constructor<A>> Constructor<A> for Shared<$form<F>> {
            type Output = F::Output;
            const SEALED: Sealed = Sealed;

            #[inline]
            fn construct(&self, arguments: A) -> F::Output {
                self.0.0.construct(arguments)
            }
        }
    };
}

shared_constructor!(Plain);
shared_constructor!(Try);

impl<A, F: Constructor<A>> Fallible<A, F::Output> for Plain<F> {
    #[inline(always)]
    fn try_construct(&self, arguments: A) -> Result<F::Output, BoxError> {
        Ok(self.0.construct(arguments))
    }
}

impl<A, T, E: Into<BoxError>, F: Constructor<A, Output = Result<T, E>>> Fallible<A, T> for Try<F> {
    #[inline(always)]
    fn try_construct(&self, arguments: A) -> Result<T, BoxError> {
        self.0.construct(arguments).map_err(Into::into)
    }
}

pub(super) fn by_value<A: Param, T: 'static>(
    constructor: Arc<impl Fallible<A, T>>,
) -> Box<ByValue> {
    Box::new(move |from, place| {
        let value =
            constructor.try_construct(A::inject(from)?).map_err(|error| from.failed(error))?;
        *place.downcast_mut().expect("a place of the slot's type") = Some(value);
        Ok(())
    })
}
