//! A scope whose close has begun, and its instances, newest first.
//!
//! 1. A `Closing` starts only once no claim is left, and none can begin after the seal. `next` is
//!    then the newest node that it has not moved past.
//! 2. With a `Sole` it releases each node as it moves past. Otherwise it only reads, and the last
//!    borrow goes over them again.

use super::block::{Address, Borrow, Idle, Link, Sealed, Sole, Tenant};
use super::node::{self, HAS_FINALIZERS, Header, NodeRef};
use super::reading::Cells;
use super::stack::older;
use super::state::Seen;
use crate::key::SlotId;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

/// Dropping one leaks the scope.
pub(crate) struct Closing<S: Tenant> {
    /// With `is_sole` this is a `Sole`, and otherwise a `Borrow`. Both are a link in layout.
    holder: ManuallyDrop<Link<S>>,
    next: Option<NonNull<Header>>,
    is_sole: bool,
    has_started: bool,
}

// SAFETY: (1), and instances are `Send + Sync`.
unsafe impl<S: Tenant> Send for Closing<S> {}
// SAFETY: a shared reference only reads instances.
unsafe impl<S: Tenant> Sync for Closing<S> {}

/// What is left of a scope that this close has let go of.
#[must_use]
pub(crate) enum Remains<S: Tenant> {
    Idle(Idle<S>),
    /// The block will not be used again. With whether it was this close that marked it stale.
    Retired(S::Context, bool),
    /// Others still borrow the instances.
    Borrowed,
}

impl<S: Tenant> Closing<S> {
    #[inline(always)]
    pub(crate) fn new(Sealed { block, is_sole }: Sealed<S>) -> Self {
        Self { holder: ManuallyDrop::new(Link(block)), next: None, is_sole, has_started: false }
    }

    #[inline(always)]
    fn address(&self) -> Address<S> {
        self.holder.address()
    }

    /// # Safety
    /// `H` is what the holder is, and the caller does not use both.
    #[inline(always)]
    unsafe fn holder_as<H>(&self) -> H {
        // SAFETY: the caller's promise. Each of the two is transparent.
        unsafe { ptr::from_ref(&*self.holder).cast::<H>().read() }
    }

    #[inline]
    pub(crate) fn link(&self) -> &Link<S> {
        &self.holder
    }

    #[inline]
    pub(crate) fn context(&self) -> &S::Context {
        // SAFETY: this has a borrow, of a scope that was open.
        &unsafe { self.address().contents().unwrap_unchecked() }.context
    }

    #[inline]
    pub(crate) fn parent(&self) -> Option<&Link<S>> {
        // SAFETY: this has a borrow.
        unsafe { self.address().parent() }
    }

    /// `None` once it has started.
    pub(crate) fn cells(&self) -> Option<Cells<'_, S>> {
        // SAFETY: no node is released until it starts, which takes `&mut self`.
        (!self.has_started).then(|| unsafe { Cells::new(self.address()) })
    }

    #[inline]
    pub(crate) fn has_started(&self) -> bool {
        self.has_started
    }

    /// Takes over the instances.
    ///
    /// # Panics
    /// If a claim is left.
    #[inline(always)]
    pub(crate) fn start(&mut self) {
        assert!(!self.has_started && !self.holder.state().load().has_claims());
        // SAFETY: the holder stays where it is. With no claim, the close may merge the stack.
        unsafe {
            self.is_sole = self.is_sole
                || ManuallyDrop::new(self.holder_as::<Borrow<S>>().into_sole()).is_ok();
            self.next = NonNull::new(self.holder.block().stack.merged());
        }
        self.has_started = true;
    }

    /// The instances, and the context, which stays while they go.
    #[inline(always)]
    pub(crate) fn instances(&mut self) -> (Instances<'_>, &S::Context) {
        // SAFETY: as in `context`.
        let context = &unsafe { self.address().contents().unwrap_unchecked() }.context;
        (Instances { next: &mut self.next, is_sole: self.is_sole }, context)
    }

    #[inline]
    fn is_done(&self) -> bool {
        self.has_started && self.next.is_none()
    }

    /// Says that every finalizer has run. Returns the state before that.
    pub(crate) fn finish(&self) -> Seen {
        self.holder.state().finish()
    }

    /// Pools the block without a [`finish`](Self::finish), if there is nobody to tell of that.
    #[inline(always)]
    pub(crate) fn rest(self) -> Result<Idle<S>, Self> {
        if !(self.is_done() && self.is_sole) {
            return Err(self);
        }
        // SAFETY: (1), (2).
        unsafe { self.holder_as::<Sole<S>>().rest() }.map_err(|_| self)
    }

    /// # Panics
    /// If an instance is left.
    #[inline]
    pub(crate) fn let_go(self) -> Remains<S> {
        assert!(self.is_done());
        // SAFETY: (1), (2). This is the holder's last use.
        unsafe {
            if !self.is_sole {
                drop(self.holder_as::<Borrow<S>>());
                return Remains::Borrowed;
            }
            match self.holder_as::<Sole<S>>().rest() {
                Ok(idle) => Remains::Idle(idle),
                Err(sole) => {
                    let (context, is_first) = sole.retire();
                    Remains::Retired(context, is_first)
                }
            }
        }
    }
}

pub(crate) struct Instances<'a> {
    next: &'a mut Option<NonNull<Header>>,
    is_sole: bool,
}

impl Instances<'_> {
    #[inline]
    pub(crate) fn newest(&self) -> Option<NodeRef<'_>> {
        self.next.map(|node| NodeRef(node, PhantomData))
    }

    /// Moves past instances until one has finalizers, and with `is_finalized` past the newest
    /// regardless. If a `Drop` panics, this has still moved on, and `dropping` names it.
    #[inline(always)]
    pub(crate) fn pop_until_due(&mut self, is_finalized: bool, dropping: &mut SlotId) {
        // SAFETY: (1), (2).
        unsafe {
            let is_sole = self.is_sole;
            let mut next =
                self.next.filter(|&node| is_finalized || !Header::has(node, HAS_FINALIZERS));
            while let Some(node) = next {
                next = older(node);
                (*self.next, *dropping) = (next, (*node.as_ptr()).label.slot);
                if is_sole {
                    node::release(node);
                }
                next = next.filter(|&node| !Header::has(node, HAS_FINALIZERS));
            }
        }
    }
}
