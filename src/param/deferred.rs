//! Parameters that resolve later, from the scope or container that injected them.
//!
//! Neither keeps that scope or container open, so a cycle through one does not leak.

use super::{How, Need, Needs, Param, Single};
use crate::error::ResolveError;
use crate::key::{Key, SlotId};
use crate::memory::{Dep, Node};
use crate::resolve::{self, Injector};
use crate::state::{Anchor, Kept, WeakAnchor};
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

#[derive(Clone)]
struct Deferred {
    source: WeakAnchor,
    slot: SlotId,
    /// The transient that a `Lazy` has made. Other lifetimes are kept by their own cells.
    kept: Option<Arc<Kept>>,
}

impl Deferred {
    fn new(from: &mut Injector<'_>, keep: bool) -> Self {
        let (source, slot, kept) = from.deferred(keep);
        Self { source, slot, kept }
    }

    fn source(&self, key: fn() -> Key) -> Result<Anchor, ResolveError> {
        (self.source.upgrade(self.slot)).ok_or_else(|| ResolveError::closed(&key()))
    }

    fn known(&self) -> Option<Node> {
        self.kept.as_ref()?.get()
    }

    fn keep(&self, node: Node) -> Node {
        match &self.kept {
            Some(kept) => kept.get_or_keep(node),
            None => node,
        }
    }

    fn resolve(&self, key: fn() -> Key) -> Result<Node, ResolveError> {
        let source = self.source(key)?;
        match self.known() {
            Some(node) => Ok(node),
            None => Ok(self.keep(resolve::share(source.site(), self.slot)?)),
        }
    }

    async fn resolve_async(&self, key: fn() -> Key) -> Result<Node, ResolveError> {
        let source = self.source(key)?;
        match self.known() {
            Some(node) => Ok(node),
            None => Ok(self.keep(resolve::share_async(source.site(), self.slot).await?)),
        }
    }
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
pub struct Lazy<T: ?Sized>(Deferred, PhantomData<fn(&T) -> &T>);

impl<T: ?Sized + Send + Sync + 'static> Lazy<T> {
    /// The service, built now if need be. After a close this is a "closed" error.
    pub fn get(&self) -> Result<Dep<T>, ResolveError> {
        self.0.resolve(Key::of::<T>).map(Dep::from_node)
    }

    /// Like [`get`](Self::get), and can run async constructors.
    pub async fn get_async(&self) -> Result<Dep<T>, ResolveError> {
        self.0.resolve_async(Key::of::<T>).await.map(Dep::from_node)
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
pub struct Factory<T: ?Sized>(Deferred, PhantomData<fn(&T) -> &T>);

impl<T: ?Sized + Send + Sync + 'static> Factory<T> {
    /// A new instance. After a close this is a "closed" error.
    pub fn make(&self) -> Result<Dep<T>, ResolveError> {
        self.0.resolve(Key::of::<T>).map(Dep::from_node)
    }

    /// Like [`make`](Self::make), and can run async constructors.
    pub async fn make_async(&self) -> Result<Dep<T>, ResolveError> {
        self.0.resolve_async(Key::of::<T>).await.map(Dep::from_node)
    }
}

macro_rules! deferred_param {
    ($param:ident) => {
        impl<T: ?Sized + Send + Sync + 'static> Single for $param<T> {}

        impl<T: ?Sized + Send + Sync + 'static> Param for $param<T> {
            fn declare(needs: &mut Needs) {
                needs.push(Need::one::<T>(How::$param));
            }

            fn inject(from: &mut Injector<'_>) -> Result<Self, ResolveError> {
                Ok(Self(Deferred::new(from, How::$param == How::Lazy), PhantomData))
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
