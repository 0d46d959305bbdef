//! The signal to stop. A waker is user code, so none is cloned, woken or dropped under the lock.

use super::signal::wake_all;
use crate::arena::take::{AsValue, Convert, Converted, Note};
use crate::error::{BoxError, attempt, contain};
use crate::function::Sealed;
use crate::param::{Param, Wrap};
use crate::sync::{AtomicBool, Mutex, Ordering};
use slab::Slab;
use std::future::poll_fn;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::{fmt, iter, mem};

/// A list of waiters that has grown past this gives its memory back once it is empty.
const MAX_IDLE_WAITERS: usize = 1024;

/// A [parameter](Param) that tells long-lived work when to end. Any service can take it.
///
/// It is set, for good, when [`run`](crate::Container::run) begins to stop or any shutdown or close
/// of the container begins. The one that a [worker](crate::Builder::worker) takes is also set when
/// a swap affects that worker. It does not keep the container open.
///
/// ```
/// struct Connection(slotwire::StopSignal);
///
/// # let mut services = slotwire::Container::builder();
/// services.singleton(Connection);
/// let container = services.build()?;
/// let stop = container.get::<Connection>()?.0.clone();
/// assert!(!stop.is_set());
///
/// container.close()?;
/// futures_lite::future::block_on(stop.wait());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct StopSignal(Arc<Flag>);

struct Flag {
    /// Written under the lock of `waiters`, which stays empty from then on.
    is_set: AtomicBool,
    waiters: Mutex<Slab<Waker>>,
    /// Setting that one counts as setting this one.
    trunk: Option<Arc<Flag>>,
}

impl StopSignal {
    pub(crate) fn new() -> Self {
        Self::under(None)
    }

    /// A signal that is set along with this one, and can also be set alone.
    pub(crate) fn branch(&self) -> Self {
        Self::under(Some(self.0.clone()))
    }

    fn under(trunk: Option<Arc<Flag>>) -> Self {
        Self(Arc::new(Flag { is_set: AtomicBool::new(false), waiters: Mutex::default(), trunk }))
    }

    fn flags(&self) -> impl Iterator<Item = &Arc<Flag>> {
        iter::once(&self.0).chain(&self.0.trunk)
    }

    pub(crate) fn set(&self) {
        let mut waiters = self.0.waiters.lock();
        // Pairs with `is_set`: whoever sees the signal sees what led to it.
        self.0.is_set.store(true, Ordering::Release);
        let woken = mem::take(&mut *waiters);
        drop(waiters);
        wake_all(woken.into_iter().map(|(_, waker)| waker).collect());
    }

    /// Whether it is time to stop.
    pub fn is_set(&self) -> bool {
        self.flags().any(|flag| flag.is_set.load(Ordering::Acquire))
    }

    /// Ends once the signal is set. It borrows nothing, works on any executor, and may be dropped
    /// at any time.
    pub fn wait(&self) -> impl Future<Output = ()> + Send + Unpin + 'static + use<> {
        let waiter = |flag: &Arc<Flag>| Waiter { flag: flag.clone(), entry: None };
        let (mut own, mut trunk) = (waiter(&self.0), self.0.trunk.as_ref().map(waiter));
        poll_fn(move |cx| {
            let is_set = iter::once(&mut own).chain(&mut trunk).any(|it| it.look(cx.waker()));
            if is_set { Poll::Ready(()) } else { Poll::Pending }
        })
    }
}

/// A place among the waiters. It is given up on drop, since every connection may take one.
struct Waiter {
    flag: Arc<Flag>,
    entry: Option<usize>,
}

impl Waiter {
    /// Whether the flag is set. If not, `waker` is woken when it is.
    fn look(&mut self, waker: &Waker) -> bool {
        let mut spare = attempt(|| waker.clone());
        let mut waiters = self.flag.waiters.lock();
        let is_set = self.flag.is_set.load(Ordering::Relaxed);
        match (spare.take_if(|_| !is_set), self.entry) {
            (Some(waker), Some(entry)) => spare = Some(mem::replace(&mut waiters[entry], waker)),
            (Some(waker), None) => self.entry = Some(waiters.insert(waker)),
            (None, _) => {}
        }
        drop(waiters);
        contain(|| drop(spare));
        is_set
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        let Some(entry) = self.entry else { return };
        let mut waiters = self.flag.waiters.lock();
        let waker = waiters.try_remove(entry);
        if waiters.is_empty() && waiters.capacity() > MAX_IDLE_WAITERS {
            *waiters = Slab::new();
        }
        drop(waiters);
        contain(|| drop(waker));
    }
}

impl Param for StopSignal {
    type Via = Converted<Wrap<Self>>;
    const SEALED: Sealed = Sealed;
}

impl Convert for Wrap<StopSignal> {
    type From = AsValue<StopSignal>;
    type Output = StopSignal;
    const NOTE: Note = Note::StopSignal;

    fn convert(signal: StopSignal) -> Result<StopSignal, BoxError> {
        Ok(signal)
    }
}

impl fmt::Debug for StopSignal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StopSignal").field("is_set", &self.is_set()).finish()
    }
}

// No panic can leave the flag half set.
impl UnwindSafe for StopSignal {}
impl RefUnwindSafe for StopSignal {}
