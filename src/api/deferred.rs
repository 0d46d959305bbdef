//! Parameters that resolve later, from the scope or container that injected them.
//!
//! Neither keeps that scope or container open, so a cycle through one does not leak.

use crate::arena::take::{AsDep, Convert, Converted, Note};
use crate::arena::{Dep, Node, Shape};
use crate::error::{BoxError, ResolveError};
use crate::function::Sealed;
use crate::key::How;
use crate::param::{Param, Single, Wrap};
use crate::run;
use crate::state::Deferred;
use std::fmt;
use std::marker::PhantomData;

fn resolve(deferred: &Deferred, shape: &Shape) -> Result<Node, ResolveError> {
    let origin = deferred.origin().ok_or_else(|| ResolveError::closed(&shape.key(None)))?;
    match deferred.known() {
        Some(node) => Ok(node),
        None => Ok(deferred.keep(origin.site(), run::share(origin.site(), deferred.slot)?)),
    }
}

async fn resolve_async(deferred: &Deferred, shape: &Shape) -> Result<Node, ResolveError> {
    let origin = deferred.origin().ok_or_else(|| ResolveError::closed(&shape.key(None)))?;
    if let Some(node) = deferred.known() {
        return Ok(node);
    }
    let made = run::find_async(origin.site(), deferred.slot).await.into_node()?;
    Ok(deferred.keep(origin.site(), made))
}

/// A dependency that is built on first use. It may break a cycle.
///
/// The lifetime rules are those of `Dep<T>`. A transient is made once per `Lazy` and its clones;
/// threads that race for the first use may each make one, and all receive the same.
///
/// Keep the `Lazy` and call [`get`](Self::get) each time: storing the `Dep` closes the cycle and
/// leaks, as it would with `Arc`.
///
/// ```
/// use slotwire::{Dep, Lazy};
///
/// struct Bus(Lazy<Listener>);
/// struct Listener(Dep<Bus>);
///
/// # let mut services = slotwire::Container::builder();
/// services.singleton(Bus);
/// services.singleton(Listener);
/// let container = services.build()?;
/// let bus = container.resolve::<Bus>()?;
/// assert!(Dep::ptr_eq(&bus.0.get()?.0, &bus));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Lazy<T: ?Sized>(Dep<Deferred>, PhantomData<fn(&T) -> &T>);

impl<T: ?Sized + Send + Sync + 'static> Lazy<T> {
    /// The service, built now if need be. After a close this is a "closed" error.
    pub fn get(&self) -> Result<Dep<T>, ResolveError> {
        resolve(&self.0, Shape::of::<T>()).map(Dep::from_node)
    }

    /// Like [`get`](Self::get), and can run async constructors.
    pub async fn get_async(&self) -> Result<Dep<T>, ResolveError> {
        resolve_async(&self.0, Shape::of::<T>()).await.map(Dep::from_node)
    }
}

/// Makes a new instance of the transient `T` at each call.
///
/// Holding one captures no instance, so a singleton may take it unless `T` needs a scope.
///
/// ```
/// use slotwire::{Dep, Factory};
///
/// struct Job(u64);
/// struct Queue(Factory<Job>);
///
/// # let mut services = slotwire::Container::builder();
/// services.transient(|| Job(0));
/// services.singleton(Queue);
/// let container = services.build()?;
/// let queue = container.get::<Queue>()?;
/// assert!(!Dep::ptr_eq(&queue.0.make()?, &queue.0.make()?));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Factory<T: ?Sized>(Dep<Deferred>, PhantomData<fn(&T) -> &T>);

impl<T: ?Sized + Send + Sync + 'static> Factory<T> {
    /// A new instance. After a close this is a "closed" error.
    pub fn make(&self) -> Result<Dep<T>, ResolveError> {
        resolve(&self.0, Shape::of::<T>()).map(Dep::from_node)
    }

    /// Like [`make`](Self::make), and can run async constructors.
    pub async fn make_async(&self) -> Result<Dep<T>, ResolveError> {
        resolve_async(&self.0, Shape::of::<T>()).await.map(Dep::from_node)
    }
}

macro_rules! deferred_param {
    ($param:ident) => {
        impl<T: ?Sized + Send + Sync + 'static> Single for $param<T> {}

        impl<T: ?Sized + Send + Sync + 'static> Param for $param<T> {
            type Via = Converted<Wrap<Self>>;
            const SEALED: Sealed = Sealed;
        }

        impl<T: ?Sized + 'static> Convert for Wrap<$param<T>> {
            type From = AsDep<Deferred>;
            type Output = $param<T>;
            const NOTE: Note = Note::About(Shape::of::<T>(), How::$param);

            #[inline]
            fn convert(deferred: Dep<Deferred>) -> Result<$param<T>, BoxError> {
                Ok($param(deferred, PhantomData))
            }
        }

        impl<T: ?Sized> Clone for $param<T> {
            fn clone(&self) -> Self {
                Self(self.0.clone(), PhantomData)
            }
        }

        impl<T: ?Sized> fmt::Debug for $param<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}<{}>", stringify!($param), std::any::type_name::<T>())
            }
        }
    };
}

deferred_param!(Lazy);
deferred_param!(Factory);
