//! An instance that has just been made and has one holder.
//!
//! 1. A `Fresh` is the only way to reach its node. The node is labelled, and keeps (1) and (2) of
//!    `node.rs`.
//! 2. If its `bias` is a block's id, it has the type of that block's cell `cell`, unless that is
//!    `UNREAD`. If its home is that block too, it is the room of that cell.

use super::node::{
    self, DropFn, ELSEWHERE, FREE, Header, INLINE, Node, NodeRef, SHARE, UNBIASED, drop_of,
};
use super::pack::Pack;
use super::room::{Extent, Home, Room};
use super::shape::Shape;
use crate::key::SlotId;
use crate::sync::{AtomicU64, Ordering};
use std::mem::{self, ManuallyDrop};
use std::ptr::{self, NonNull};
use std::sync::Arc;

#[repr(transparent)]
pub(crate) struct Fresh(pub(super) NonNull<Header>);

// SAFETY: (1), and instances are `Send + Sync`.
unsafe impl Send for Fresh {}
// SAFETY: a shared reference offers nothing.
unsafe impl Sync for Fresh {}

/// A sized type that a node can hold, as a constant.
#[repr(C)]
pub(super) struct Form {
    drop: DropFn,
    pub(super) shape: &'static Shape,
}

impl Form {
    pub(super) const fn of<T: Send + Sync + 'static>() -> Self {
        Self { drop: drop_of::<T>(), shape: Shape::of::<T>() }
    }

    /// Writes the part of the header that describes a value of this form at `value`.
    ///
    /// # Safety
    /// The caller owns `room`, which holds no other value.
    #[inline(always)]
    pub(super) unsafe fn furnish(&self, room: NonNull<Header>, value: *mut u8) {
        let header = room.as_ptr();
        // SAFETY: the caller's promise.
        unsafe {
            ((*header).drop, (*header).shape, (*header).arc) = (self.drop, self.shape, INLINE);
            point_to(room, value);
        }
    }
}

/// # Safety
/// The caller owns `node`.
#[inline(always)]
pub(super) unsafe fn point_to(node: NonNull<Header>, value: *mut u8) {
    // SAFETY: the caller's promise. A sized type's view is a thin pointer, and the first field.
    unsafe {
        node.cast::<*mut u8>().write(value);
        (*node.as_ptr()).value = value;
    }
}

impl Fresh {
    /// A second node for `target`'s instance, with a count of its own.
    ///
    /// # Safety
    /// `room` is labelled.
    #[inline]
    pub(super) unsafe fn forward(room: Room, target: Node) -> Self {
        let place = room.payload(const { &Extent::of::<Node>() });
        let (node, from) = (room.into_raw(), target.0.as_ptr());
        let to = node.as_ptr();
        // SAFETY: every room fits a pointer. The share there keeps the target's view valid.
        unsafe {
            ((*to).view, (*to).shape) = ((*from).view, (*from).shape);
            (*to).arc = (*from).arc.max(ELSEWHERE);
            ((*to).value, (*to).drop) = (place, drop_of::<Node>());
            place.cast::<Node>().write(target);
        }
        Self(node)
    }

    /// # Safety
    /// The caller forgets `value`.
    #[inline]
    unsafe fn unowned<T: Send + Sync + 'static>(room: Room, value: &T) -> Self {
        assert!(room.fits(const { &Extent::of::<T>() }));
        room.label(UNBIASED, 0, 0, false);
        let place = room.payload(const { &Extent::of::<T>() });
        // SAFETY: just checked and labelled, and the caller's promise.
        unsafe {
            ptr::copy_nonoverlapping(value, place.cast::<T>(), 1);
            const { &Form::of::<T>() }.furnish(room.0, place);
        }
        Self(room.into_raw())
    }

    pub(crate) fn new<T: Send + Sync + 'static>(value: T) -> Self {
        let room = Room::new(const { &Extent::of::<T>() }, Home::Allocator);
        // SAFETY: the value is not dropped.
        let fresh = unsafe { Self::unowned(room, &value) };
        mem::forget(value);
        fresh
    }

    /// Like [`new`](Self::new), for what a request makes and drops again.
    #[inline(always)]
    pub(crate) fn brief<T: Send + Sync + 'static>(value: T) -> Self {
        let room = Room::spare(const { &Extent::of::<T>() });
        // SAFETY: the value is not dropped.
        let fresh = unsafe { Self::unowned(room, &value) };
        mem::forget(value);
        fresh
    }

    /// # Panics
    /// If this is not a value of the type that `pack` takes.
    pub(crate) fn packed(self, pack: &Pack) -> Self {
        let header = self.0.as_ptr();
        // SAFETY: (1), and the check. The type may change, so no block may publish the node (2).
        unsafe {
            assert!((*header).arc == INLINE && (*header).shape.id() == pack.from.id());
            (*header).bias.store(UNBIASED, Ordering::Relaxed);
            let room = Room(self.into_raw());
            (pack.run)(room.0);
            Self(room.into_raw())
        }
    }

    #[inline(always)]
    pub(crate) fn has_finalizers(&self) -> bool {
        // SAFETY: (1).
        unsafe { (*self.0.as_ptr()).has_finalizers }
    }

    /// Makes a node that no block owns.
    #[inline]
    pub(crate) fn into_node(self, slot: SlotId) -> Node {
        let node = self.into_raw();
        // SAFETY: (1).
        unsafe {
            (&raw mut (*node.as_ptr()).shared_count).write(AtomicU64::new(SHARE | FREE));
            (&raw mut (*node.as_ptr()).bias).write(AtomicU64::new(UNBIASED));
            (*node.as_ptr()).slot = slot;
        }
        Node(node)
    }

    #[inline(always)]
    pub(super) fn into_raw(self) -> NonNull<Header> {
        ManuallyDrop::new(self).0
    }
}

impl Drop for Fresh {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: (1).
        unsafe { node::destroy(self.0) }
    }
}

/// The instance of this slot cannot be moved out of its node, because something else holds it.
#[derive(Debug)]
pub(crate) struct NotOwned(pub(crate) SlotId);

impl std::fmt::Display for NotOwned {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the instance has another owner")
    }
}

impl std::error::Error for NotOwned {}

impl Node {
    /// Moves the instance out, if it is a `T` and this is all that holds it.
    #[inline]
    pub(crate) fn into_value<T: 'static>(self) -> Result<T, NotOwned> {
        let (header, node): (_, NodeRef<'_>) = (self.0.as_ptr(), self.as_ref());
        let refusal = NotOwned(node.slot());
        // SAFETY: the only share of a node that no block owns is as good as a `Fresh`. Its payload
        // is the `T`, or an `Arc<T>`, by `node.rs` (2).
        unsafe {
            // Pairs with the decrement in `drop_shared`.
            let is_unique = (*header).shared_count.load(Ordering::Acquire) == SHARE | FREE;
            let (arc, value) = ((*header).arc, (*header).value);
            if !is_unique || !node.is::<T>() || (arc != INLINE && arc != value) {
                return Err(refusal);
            }
            let _memory = Room(self.into_raw());
            match arc == INLINE {
                true => Ok(value.cast::<T>().read()),
                false => Arc::into_inner(value.cast::<Arc<T>>().read()).ok_or(refusal),
            }
        }
    }
}
