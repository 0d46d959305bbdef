use crate::arena::{Dep, Node};
use crate::error::{ResolveError, ResolveErrorKind};
use crate::key::{Key, SlotId};
use crate::run;
use crate::state::{Root, Singletons};
use crate::sync::Cache;
use std::fmt;
use std::marker::PhantomData;
use std::sync::{Arc, Weak};

/// One singleton, looked up ahead of time. It follows swaps, at one atomic load per use.
///
/// Give each thread or task its own clone. A handle does not keep the container open, and an idle
/// one delays no finalizer. It does keep the instance it last returned in memory.
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.value(100_u32).swappable();
/// let container = services.build()?;
///
/// let mut limit = container.handle::<u32>()?;
/// assert_eq!(*limit.get()?, 100);
/// container.swap(250_u32)?;
/// assert_eq!(*limit.get()?, 250);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Handle<T: ?Sized> {
    beacon: Cache<()>,
    /// The address of the beacon under which `service` was resolved, or zero.
    seen: usize,
    service: Option<Dep<T>>,
    root: Weak<Root>,
    slot: SlotId,
    invariant: PhantomData<fn(&T) -> &T>,
}

impl<T: ?Sized + Send + Sync + 'static> Handle<T> {
    pub(super) fn new(root: &Arc<Root>, id: SlotId) -> Result<Self, ResolveError> {
        let slot = root.plan.slot(id);
        if !slot.is_singleton() {
            let rest = format!(
                "is {}, and only a singleton has a handle. Use `get` on a scope",
                slot.effective.lifetime
            );
            return Err(ResolveError::about(ResolveErrorKind::Unsupported, slot.key(), rest));
        }
        Ok(Self {
            beacon: Cache::new(root.beacon()),
            seen: 0,
            service: None,
            root: Arc::downgrade(root),
            slot: id,
            invariant: PhantomData,
        })
    }

    /// The current instance. At first use, and after a swap, this builds it if need be.
    #[inline]
    pub fn get(&mut self) -> Result<&T, ResolveError> {
        let beacon = self.load_beacon();
        if beacon != self.seen {
            return self.refresh(beacon);
        }
        Ok(self.current())
    }

    /// Like [`get`](Self::get), and can run async constructors.
    pub async fn get_async(&mut self) -> Result<&T, ResolveError> {
        let beacon = self.load_beacon();
        if beacon != self.seen {
            let singletons = self.forget()?;
            let service =
                Box::pin(run::find_async(singletons.site(), self.slot)).await.into_node()?;
            self.remember(beacon, service);
        }
        Ok(self.current())
    }

    #[inline]
    fn load_beacon(&mut self) -> usize {
        Arc::as_ptr(self.beacon.load()).addr()
    }

    #[inline]
    fn current(&self) -> &T {
        self.service.as_ref().expect("set together with `seen`")
    }

    #[cold]
    #[inline(never)]
    fn refresh(&mut self, beacon: usize) -> Result<&T, ResolveError> {
        let singletons = self.forget()?;
        self.remember(beacon, run::share(singletons.site(), self.slot)?);
        Ok(self.current())
    }

    /// The old beacon's address may be reused from here on, so it must not stay in `seen`.
    fn forget(&mut self) -> Result<Singletons, ResolveError> {
        self.seen = 0;
        self.service = None;
        self.root
            .upgrade()
            .and_then(|root| root.singletons())
            .ok_or_else(|| ResolveError::closed(&Key::of::<T>()))
    }

    fn remember(&mut self, beacon: usize, service: Node) {
        self.service = Some(Dep::from_node(service));
        self.seen = beacon;
    }
}

impl<T: ?Sized> Clone for Handle<T> {
    fn clone(&self) -> Self {
        Self {
            beacon: self.beacon.clone(),
            service: self.service.clone(),
            root: self.root.clone(),
            ..*self
        }
    }
}

impl<T: ?Sized> fmt::Debug for Handle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Handle<{}>", std::any::type_name::<T>())
    }
}
