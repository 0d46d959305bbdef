//! The signal to stop.

use super::wakers::{Waiter, Waiters};
use crate::arena::Counted;
use crate::arena::take::{AsValue, Convert, Converted, Note};
use crate::error::BoxError;
use crate::function::Sealed;
use crate::param::{Param, Wrap};
use crate::sync::{AtomicBool, Ordering};
use std::future::poll_fn;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::{fmt, iter, mem};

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
    is_set: AtomicBool,
    waiters: Waiters,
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
        Self(Arc::new(Flag { is_set: AtomicBool::new(false), waiters: Waiters::default(), trunk }))
    }

    fn flags(&self) -> impl Iterator<Item = &Arc<Flag>> {
        iter::once(&self.0).chain(&self.0.trunk)
    }

    pub(crate) fn set(&self) {
        // Pairs with `is_set`: whoever sees the signal sees what led to it.
        self.0.is_set.store(true, Ordering::Release);
        self.0.waiters.notify();
    }

    /// Whether it is time to stop.
    pub fn is_set(&self) -> bool {
        self.flags().any(|flag| flag.is_set.load(Ordering::Acquire))
    }

    /// Ends once the signal is set. It borrows nothing, works on any executor, and may be dropped
    /// at any time.
    pub fn wait(&self) -> impl Future<Output = ()> + Send + Unpin + 'static + use<> {
        let waiter = |flag: &Arc<Flag>| Place { flag: flag.clone(), waiter: None };
        let (mut own, mut trunk) = (waiter(&self.0), self.0.trunk.as_ref().map(waiter));
        poll_fn(move |cx| {
            let is_set = iter::once(&mut own).chain(&mut trunk).any(|it| it.look(cx.waker()));
            if is_set { Poll::Ready(()) } else { Poll::Pending }
        })
    }
}

/// A place among the waiters. It is given up on drop, since every connection may take one.
struct Place {
    flag: Arc<Flag>,
    waiter: Option<Counted<Waiter>>,
}

impl Place {
    /// Whether the flag is set. If not, `waker` is woken when it is.
    fn look(&mut self, waker: &Waker) -> bool {
        let is_set = |flag: &Flag| flag.is_set.load(Ordering::Acquire);
        let is_enlisted = self.waiter.as_ref().is_some_and(|waiter| waiter.will_wake(waker));
        if !is_enlisted && !is_set(&self.flag) {
            self.replace(Some(self.flag.waiters.enlist(waker)));
        }
        is_set(&self.flag)
    }

    fn replace(&mut self, waiter: Option<Counted<Waiter>>) {
        mem::replace(&mut self.waiter, waiter)
            .into_iter()
            .for_each(|old| self.flag.waiters.leave(old));
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.replace(None);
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
