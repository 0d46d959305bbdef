//! Counted and borrowed references to an instance of any type.
//!
//! 1. A node's shares are `shared_count + plain_count`, in units of [`SHARE`] and in wrapping
//!    arithmetic. Any thread may use the first. Leaking shares cannot overflow 64 bits.
//! 2. While a scope's stack owns a node, `bias` names that scope and [`FREE`] is not set, so no
//!    drop takes itself for the last. Once it is set, `plain_count` is unused.
//! 3. `plain_count` belongs to the thread that holds that scope's lease or is releasing its
//!    instances. The second is recorded in [`RELEASING`].
//! 4. A `NodeRef<'a>` points to a node that stays alive for `'a`.

use super::header::{self, Content, Exit, Header, Holding};
use crate::key::SlotId;
use crate::sync::{Ordering, per_thread};
use std::any::TypeId;
use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::Arc;

pub(super) const SHARE: u64 = 2;
/// In `shared_count`: no stack owns the node, so its last share destroys it.
pub(super) const FREE: u64 = 1;
/// Differs from `UNBIASED` and from every scope's address.
const NOT_RELEASING: usize = 1;
/// Nested drops beyond this depth are queued, so a long chain cannot overflow the stack.
const MAX_DROP_DEPTH: u32 = 32;

per_thread! {
    /// The bias of the scope whose instances this thread is releasing.
    static RELEASING: Cell<usize> = Cell::new(NOT_RELEASING);
}

per_thread! {
    static DROPS: Drops = Drops { depth: Cell::new(0), queued: Cell::new(None) };
}

#[inline]
pub(super) fn replace_releasing(bias: usize) -> usize {
    RELEASING.try_with(|releasing| releasing.replace(bias)).unwrap_or(NOT_RELEASING)
}

/// One share of an instance.
pub(crate) struct Node(pub(super) NonNull<Header>);

#[derive(Clone, Copy)]
pub(crate) struct NodeRef<'a>(pub(super) NonNull<Header>, pub(super) PhantomData<&'a Node>);

// SAFETY: instances are `Send + Sync`, and (1) and (3) say which thread touches which count.
unsafe impl Send for Node {}
// SAFETY: as above.
unsafe impl Sync for Node {}
// SAFETY: as above.
unsafe impl Send for NodeRef<'_> {}
// SAFETY: as above.
unsafe impl Sync for NodeRef<'_> {}

impl Node {
    #[inline]
    pub(crate) fn as_ref(&self) -> NodeRef<'_> {
        NodeRef(self.0, PhantomData)
    }

    pub(super) fn is_unique(&self) -> bool {
        let header = self.as_ref().header();
        // Pairs with the decrement in `drop_shared`.
        header.shared_count.load(Ordering::Acquire) == SHARE | FREE
    }
}

impl<'a> NodeRef<'a> {
    #[inline]
    pub(super) fn header(self) -> &'a Header {
        // SAFETY: (4).
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub(crate) fn slot(self) -> SlotId {
        self.header().slot
    }

    /// Whether its finalizers have yet to run. Only the node's closer asks.
    #[inline]
    pub(crate) fn is_due(self) -> bool {
        self.header().exit.get() == Exit::Finalize
    }

    /// Only the node's closer says so.
    #[inline]
    pub(crate) fn note_finalized(self) {
        self.header().exit.set(Exit::Destroy);
    }

    #[inline]
    pub(crate) fn share(self) -> Node {
        self.header().shared_count.fetch_add(SHARE, Ordering::Relaxed);
        Node(self.0)
    }

    /// # Safety
    /// A scope's stack owns this node, and the caller holds that scope's lease.
    #[inline]
    pub(crate) unsafe fn share_plainly(self) -> Node {
        // SAFETY: (3).
        self.header()
            .plain_count
            .with_mut(|count| unsafe { *count = (*count).wrapping_add(SHARE) });
        Node(self.0)
    }

    #[inline]
    pub(crate) fn is<T: ?Sized + 'static>(self) -> bool {
        self.header().shape.viewed_as == TypeId::of::<T>()
    }

    /// # Panics
    /// If the instance is not a `T`.
    #[inline]
    pub(crate) fn value<T: ?Sized + 'static>(self) -> &'a T {
        assert!(self.is::<T>());
        // SAFETY: (4), and the type was just checked.
        unsafe { header::view(self.0).as_ref() }
    }

    /// Another `Arc` to the instance, if it is a `T` that lives in one.
    #[inline]
    pub(crate) fn arc<T: ?Sized + 'static>(self) -> Option<Arc<T>> {
        let is_in_arc = self.is::<T>() && self.header().shape.holding == Holding::InArc;
        // SAFETY: just checked.
        is_in_arc.then(|| unsafe { self.arc_unchecked() })
    }

    /// # Safety
    /// The instance is a `T` that lives in an `Arc`.
    #[inline]
    pub(crate) unsafe fn arc_unchecked<T: ?Sized + 'static>(self) -> Arc<T> {
        debug_assert!(self.header().shape.holding == Holding::InArc);
        // SAFETY: (4), and the view came from `Arc::<T>::into_raw`.
        unsafe {
            let value = header::view::<T>(self.0).as_ptr();
            Arc::increment_strong_count(value);
            Arc::from_raw(value)
        }
    }

    /// Whether this node only passes on another one.
    ///
    /// # Safety
    /// The node's stack is not being released.
    pub(crate) unsafe fn is_forward(self) -> bool {
        self.header().content.get() == Content::Forward
    }
}

impl Clone for Node {
    #[inline]
    fn clone(&self) -> Self {
        self.as_ref().share()
    }
}

impl Drop for Node {
    #[inline]
    fn drop(&mut self) {
        let header = self.0.as_ptr();
        let releasing = RELEASING.try_with(Cell::get).unwrap_or(NOT_RELEASING);
        // SAFETY: this share keeps the node alive. If the biases match, (3) applies: only this
        // thread can end the bias, so the value it reads is current.
        unsafe {
            if (*header).bias.load(Ordering::Relaxed) == releasing {
                (*header).plain_count.with_mut(|count| *count = (*count).wrapping_sub(SHARE));
            } else {
                drop_shared(self.0);
            }
        }
    }
}

#[inline(never)]
unsafe fn drop_shared(node: NonNull<Header>) {
    // SAFETY: the caller's share keeps the node alive until the decrement, and by (1) and (2)
    // nothing else can reach it once that finds the last share.
    unsafe {
        // Pairs with itself and with `has_shares`: every use precedes the destruction.
        if (*node.as_ptr()).shared_count.fetch_sub(SHARE, Ordering::AcqRel) == SHARE | FREE
            && DROPS.try_with(|drops| drops.destroy(node)).is_err()
        {
            header::destroy(node);
        }
    }
}

struct Drops {
    depth: Cell<u32>,
    queued: Cell<Option<NonNull<Header>>>,
}

impl Drops {
    unsafe fn destroy(&self, node: NonNull<Header>) {
        let depth = self.depth.get();
        // SAFETY: the caller dropped the last share, so the node and its link are ours.
        unsafe {
            if depth >= MAX_DROP_DEPTH {
                (*node.as_ptr()).next.set(self.queued.replace(Some(node)));
                return;
            }
            self.depth.set(depth + 1);
            let _level = Level(self, depth);
            header::destroy(node);
        }
    }
}

/// Leaves one level of nested drops, also on a panic. The outermost works off the queue.
struct Level<'a>(&'a Drops, u32);

impl Drop for Level<'_> {
    fn drop(&mut self) {
        let Self(drops, depth) = *self;
        while let (0, Some(node)) = (depth, drops.queued.get()) {
            let rest = Level(drops, 0);
            // SAFETY: queued nodes have no shares left.
            unsafe {
                drops.queued.set((*node.as_ptr()).next.get());
                header::destroy(node);
            }
            std::mem::forget(rest);
        }
        drops.depth.set(depth);
    }
}
