//! The instances a scope owns, newest on top.
//!
//! 1. A stack owns each of its nodes as `node.rs` (2) describes, and links them through `next`.
//! 2. Dropping a stack leaks its nodes, so whatever borrows from them stays valid.

use super::fresh::Fresh;
use super::header::{self, Content, Exit, Header, Home, UNBIASED};
use super::mould::Furnished;
use super::node::{self, FREE, NodeRef};
use super::rooms::{Room, Rooms};
use crate::key::SlotId;
use crate::sync::Ordering;
use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr::NonNull;

#[derive(Default)]
pub(crate) struct Stack(Cell<Option<NonNull<Header>>>);

// SAFETY: (1), and instances are `Send`.
unsafe impl Send for Stack {}

impl Stack {
    /// # Safety
    /// `fresh` is on the heap or in a room of the scope that `bias` names, and this stack is that
    /// scope's. The result is not used once the node is released.
    #[inline]
    pub(crate) unsafe fn push<'a>(
        &self,
        fresh: Fresh<'_>,
        bias: usize,
        slot: SlotId,
        is_due: bool,
    ) -> NodeRef<'a> {
        let node = fresh.into_header();
        // SAFETY: a fresh node has one holder, and the caller's promise.
        unsafe {
            header::write_counts(node, Some(bias), slot);
            self.push_counted(node, if is_due { Exit::Finalize } else { Exit::Destroy })
        }
    }

    /// # Safety
    /// As for [`Self::push`].
    #[inline(always)]
    pub(crate) unsafe fn push_furnished<'a>(
        &self,
        node: Furnished<'_>,
        is_due: bool,
    ) -> NodeRef<'a> {
        // SAFETY: a room's counts are in place, and the caller's promise.
        unsafe {
            self.push_counted(
                node.0.into_header(),
                if is_due { Exit::Finalize } else { Exit::DropValue },
            )
        }
    }

    /// Pushes the proxy that an earlier scope left in `room`, if there is one.
    ///
    /// # Safety
    /// As for [`Self::push`]. The room is a singleton's, and that proxy's target is still alive.
    #[inline(always)]
    pub(crate) unsafe fn push_old_proxy<'a>(&self, room: Room<'_>) -> Option<NodeRef<'a>> {
        // SAFETY: the caller's promise. Releasing a proxy leaves it as it was.
        Some(unsafe { self.push_counted(room.existing()?, Exit::Destroy) })
    }

    #[inline(always)]
    unsafe fn push_counted<'a>(&self, node: NonNull<Header>, exit: Exit) -> NodeRef<'a> {
        // SAFETY: the callers have the node to themselves.
        unsafe { header::write_link(node, self.0.replace(Some(node)), exit) };
        NodeRef(node, PhantomData)
    }

    #[inline]
    fn link(&self, node: NodeRef<'_>) {
        node.header().next.set(self.0.replace(Some(node.0)));
    }

    #[inline]
    fn unlink(&self) -> Option<NodeRef<'_>> {
        let node = NodeRef(self.0.get()?, PhantomData);
        self.0.set(node.header().next.get());
        Some(node)
    }

    #[inline]
    pub(crate) fn newest(&self) -> Option<NodeRef<'_>> {
        Some(NodeRef(self.0.get()?, PhantomData))
    }

    pub(crate) fn move_newest_to(&self, other: &Self) {
        self.unlink().into_iter().for_each(|node| other.link(node));
    }

    /// Moves every node to `other`, which reverses their order.
    pub(crate) fn pour_into(&self, other: &Self) {
        while let Some(node) = self.unlink() {
            other.link(node);
        }
    }

    /// Gives up nodes, newest first, and returns the first whose finalizers are due. Each is shown
    /// to `leaving`, and then dropped, either now or by its last share.
    ///
    /// # Safety
    /// The caller has the scope's plain counts to itself, and `rooms` are that scope's. After
    /// `leaving`, nothing borrows the node or can make a share of it except from another share.
    #[inline(always)]
    pub(crate) unsafe fn release_until_due(
        &self,
        rooms: &Rooms,
        mut leaving: impl FnMut(SlotId),
    ) -> Option<NodeRef<'_>> {
        let mut top = self.0.get();
        loop {
            let node = NodeRef(top?, PhantomData);
            if node.is_due() {
                return Some(node);
            }
            let header = node.header();
            top = header.next.get();
            self.0.set(top);
            leaving(node.slot());
            // SAFETY: the caller's promise. With no share left none can be made.
            unsafe {
                if has_shares(header) {
                    leave_to_shares(node.0, rooms);
                } else {
                    header::destroy_in_scope(node.0);
                }
            }
        }
    }
}

/// # Safety
/// A stack owns the node, and the caller has its plain count to itself.
#[inline(always)]
unsafe fn has_shares(header: &Header) -> bool {
    // SAFETY: the caller's promise.
    let plain = header.plain_count.with(|count| unsafe { *count });
    // Pairs with the decrement in `drop_shared`.
    header.shared_count.load(Ordering::Acquire).wrapping_add(plain) != 0
}

/// Makes a node independent of its scope, because a `Dep` outlives the close.
#[cold]
unsafe fn leave_to_shares(node: NonNull<Header>, rooms: &Rooms) {
    let header = node.as_ptr();
    // SAFETY: no drop destroys the node until the addition below sets `FREE`, and a proxy's
    // target is alive until then too.
    unsafe {
        (*header).bias.store(UNBIASED, Ordering::Relaxed);
        if (*header).content.get() == Content::Proxy {
            std::mem::forget(NodeRef(header::target(node), PhantomData).share());
            (*header).content.set(Content::Forward);
        }
        if (*header).home.get() == Home::Room {
            rooms.give_away(node);
        }
        let change = (*header).plain_count.with(|count| *count) | FREE;
        // Pairs with the decrement in `drop_shared`, in both directions.
        let before = (*header).shared_count.fetch_add(change, Ordering::AcqRel);
        if before.wrapping_add(change) == FREE {
            header::destroy(node);
        }
    }
}

/// While this lives, the current thread drops shares of one scope's nodes without atomics.
pub(crate) struct ClosingBias(usize, PhantomData<*const ()>);

impl ClosingBias {
    /// # Safety
    /// The caller has that scope's plain counts to itself until it drops the result.
    #[inline]
    pub(crate) unsafe fn enter(bias: usize) -> Self {
        Self(node::replace_releasing(bias), PhantomData)
    }
}

impl Drop for ClosingBias {
    #[inline]
    fn drop(&mut self) {
        node::replace_releasing(self.0);
    }
}
