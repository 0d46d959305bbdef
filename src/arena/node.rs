//! A node is a header and an instance. The header lets the container hold it without its type.
//!
//! 1. `view` is a `NonNull<T>` for the `T` that `shape` names. It points to a live `Send + Sync`
//!    value until the node is destroyed, which is one call of `drop(value)`.
//! 2. `arc` is [`INLINE`] if `value` is that `T`, or [`ELSEWHERE`], or points to a live `Arc<T>`.
//! 3. A node's shares are `shared_count + plain_count`, in units of [`SHARE`] and in wrapping
//!    arithmetic. Any thread may use the first. Leaking shares cannot overflow 64 bits.
//! 4. While a block owns a node, `bias` is that block's id and [`FREE`] is not set, so no drop
//!    takes itself for the last. Once it is set, `plain_count` is unused.
//! 5. `plain_count` belongs to a holder of one of that block's handles: under the block's lock, or
//!    without it if there is no other handle. The second case is recorded in [`RELEASING`].
//!    With no handle left, it belongs to whoever drops the block's contents.
//! 6. Once a node is shared, only its counts, `bias` and `next` change. `next` is its owner's.
//! 7. A `NodeRef<'a>` points to a node that stays alive for `'a`.

use super::drops::{destroy_unshared, dropping_at_once};
use super::room::{Home, Room};
use super::shape::Shape;
use crate::key::SlotId;
use crate::sync::{AtomicU64, Ordering, UnsafeCell, per_thread};
use std::any::TypeId;
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::{self, MaybeUninit};
use std::ptr::{self, NonNull};
use std::sync::Arc;

pub(super) const SHARE: u64 = 2;
/// In `shared_count`: no block owns the node, so its last share destroys it.
pub(super) const FREE: u64 = 1;
pub(super) const UNBIASED: u64 = 0;
/// Differs from `UNBIASED` and from every block's id.
const NOT_RELEASING: u64 = u64::MAX;
/// Likewise, while a close that has no sole handle is at work.
pub(super) const CLOSING: u64 = u64::MAX - 1;
pub(super) const INLINE: *const u8 = ptr::null();
pub(super) const ELSEWHERE: *const u8 = ptr::without_provenance(1);

per_thread! {
    /// The id of the block whose instances this thread is releasing.
    static RELEASING: Cell<u64> = Cell::new(NOT_RELEASING);
}

/// While this lives, [`RELEASING`] is what it was given.
pub(super) struct Releasing(u64);

impl Releasing {
    /// # Safety
    /// If `bias` is a block's id, the caller has that block's sole handle for as long as this lives.
    #[inline(always)]
    pub(super) unsafe fn enter(bias: u64) -> Self {
        Self(RELEASING.try_with(|releasing| releasing.replace(bias)).unwrap_or(NOT_RELEASING))
    }
}

impl Drop for Releasing {
    #[inline(always)]
    fn drop(&mut self) {
        let _ = RELEASING.try_with(|releasing| releasing.set(self.0));
    }
}

/// Whether this thread is inside a close: in a scope's instances, or in [`while_closing`].
pub(crate) fn is_closing() -> bool {
    RELEASING.try_with(Cell::get).is_ok_and(|releasing| releasing != NOT_RELEASING)
}

pub(crate) fn while_closing<R>(work: impl FnOnce() -> R) -> R {
    // SAFETY: that is no block's id.
    let _closing = unsafe { Releasing::enter(CLOSING) };
    dropping_at_once(work)
}

/// A thin or a wide pointer.
pub(super) type View = MaybeUninit<[*const (); 2]>;

#[inline(always)]
pub(super) fn erase<T: ?Sized>(value: NonNull<T>) -> View {
    const { assert!(size_of::<NonNull<T>>() <= size_of::<View>()) };
    let mut view = View::uninit();
    // SAFETY: it fits, as just checked, and both are aligned as pointers.
    unsafe { view.as_mut_ptr().cast::<NonNull<T>>().write(value) };
    view
}

pub(super) type DropFn = unsafe fn(*mut u8);

pub(super) const fn drop_of<T>() -> DropFn {
    // SAFETY: the two differ only in what a thin pointer points to, which leaves the ABI the same.
    unsafe { mem::transmute::<unsafe fn(*mut T), DropFn>(ptr::drop_in_place::<T>) }
}

// As aligned as any primitive, so that nearly every value can start right after it.
#[repr(C, align(16))]
pub(super) struct Header {
    pub(super) view: View,
    pub(super) drop: DropFn,
    pub(super) shape: &'static Shape,
    pub(super) value: *mut u8,
    pub(super) arc: *const u8,
    pub(super) shared_count: AtomicU64,
    pub(super) plain_count: UnsafeCell<u64>,
    pub(super) bias: AtomicU64,
    pub(super) next: Option<NonNull<Header>>,
    pub(super) slot: SlotId,
    /// The offset of the cell in which a block publishes the node.
    pub(super) cell: u32,
    /// Of the whole allocation, as is the alignment.
    pub(super) size: u32,
    // Side by side, so that a close tests both at once.
    pub(super) home: Home,
    pub(super) has_finalizers: bool,
    pub(super) tenure: Tenure,
    pub(super) align_log2: u8,
}

/// How a scope came by an instance. It finalizes only its own.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Tenure {
    Own,
    /// Its own too, and provided as a value of its own type.
    Input,
    /// From an ancestor or the container.
    Lent,
    Override,
}

impl Tenure {
    #[inline]
    pub(crate) fn is_own(self) -> bool {
        matches!(self, Self::Own | Self::Input)
    }
}

/// One share of an instance.
#[repr(transparent)]
pub(crate) struct Node(pub(super) NonNull<Header>);

#[derive(Clone, Copy)]
pub(crate) struct NodeRef<'a>(pub(super) NonNull<Header>, pub(super) PhantomData<&'a Node>);

// SAFETY: instances are `Send + Sync`, and (3) and (5) say which thread touches which count.
unsafe impl Send for Node {}
// SAFETY: as above.
unsafe impl Sync for Node {}
// SAFETY: as above.
unsafe impl Send for NodeRef<'_> {}
// SAFETY: as above.
unsafe impl Sync for NodeRef<'_> {}

impl Node {
    #[inline(always)]
    pub(crate) fn as_ref(&self) -> NodeRef<'_> {
        NodeRef(self.0, PhantomData)
    }

    #[inline(always)]
    pub(super) fn into_raw(self) -> NonNull<Header> {
        mem::ManuallyDrop::new(self).0
    }
}

impl<'a> NodeRef<'a> {
    #[inline]
    pub(crate) fn slot(self) -> SlotId {
        // SAFETY: (6), (7).
        unsafe { (*self.0.as_ptr()).slot }
    }

    #[inline]
    pub(crate) fn shape(self) -> &'static Shape {
        // SAFETY: (6), (7).
        unsafe { (*self.0.as_ptr()).shape }
    }

    /// Whether the scope that holds this node has finalizers to run on it.
    #[inline]
    pub(crate) fn has_finalizers(self) -> bool {
        // SAFETY: (6), (7).
        unsafe { (*self.0.as_ptr()).has_finalizers }
    }

    #[inline]
    pub(crate) fn tenure(self) -> Tenure {
        // SAFETY: (6), (7).
        unsafe { (*self.0.as_ptr()).tenure }
    }

    #[inline]
    pub(crate) fn share(self) -> Node {
        // SAFETY: (3), (7).
        unsafe { (*self.0.as_ptr()).shared_count.fetch_add(SHARE, Ordering::Relaxed) };
        Node(self.0)
    }

    /// # Safety
    /// A block owns this node, and the caller has its plain count (5).
    #[inline(always)]
    pub(super) unsafe fn share_plainly(self) -> Node {
        // SAFETY: the caller's promise.
        unsafe {
            (*self.0.as_ptr()).plain_count.with_mut(|count| *count = (*count).wrapping_add(SHARE));
        }
        Node(self.0)
    }

    /// # Safety
    /// The instance is a `T`.
    #[inline(always)]
    pub(super) unsafe fn view<T: ?Sized + 'static>(self) -> NonNull<T> {
        debug_assert!(self.is::<T>());
        // SAFETY: (1), (7). `view` is the first field.
        unsafe { self.0.cast::<NonNull<T>>().read() }
    }

    #[inline]
    pub(crate) fn is<T: ?Sized + 'static>(self) -> bool {
        self.shape().id() == TypeId::of::<T>()
    }

    /// # Panics
    /// If the instance is not a `T`.
    #[inline]
    pub(crate) fn value<T: ?Sized + 'static>(self) -> &'a T {
        assert!(self.is::<T>());
        // SAFETY: (7), and the type was just checked.
        unsafe { self.view::<T>().as_ref() }
    }

    /// # Safety
    /// The instance is a `T`.
    #[inline(always)]
    pub(super) unsafe fn clone_arc<T: ?Sized>(self) -> Arc<T> {
        // SAFETY: (2), (7), and the check.
        unsafe {
            let arc = (*self.0.as_ptr()).arc;
            assert!(arc > ELSEWHERE, "what is taken as an `Arc` is kept in one");
            (*arc.cast::<Arc<T>>()).clone()
        }
    }

    /// The `Arc` that the instance lives in, if there is one and it is a `P`.
    #[inline]
    pub(super) fn arc<P: 'static>(self) -> Option<&'a P> {
        // SAFETY: (2), (7).
        unsafe {
            let arc = (*self.0.as_ptr()).arc;
            let is_match = arc > ELSEWHERE && self.shape().pointer_ids().0 == TypeId::of::<P>();
            is_match.then(|| &*arc.cast::<P>())
        }
    }
}

impl Clone for Node {
    #[inline]
    fn clone(&self) -> Self {
        self.as_ref().share()
    }
}

impl Drop for Node {
    #[inline(always)]
    fn drop(&mut self) {
        let header = self.0.as_ptr();
        let releasing = RELEASING.try_with(Cell::get).unwrap_or(NOT_RELEASING);
        // SAFETY: this share keeps the node alive. If the biases match, (5) applies: only this
        // thread can end the bias, so the value that it reads is current.
        unsafe {
            if (*header).bias.load(Ordering::Relaxed) == releasing {
                (*header).plain_count.with_mut(|count| *count = (*count).wrapping_sub(SHARE));
            } else {
                drop_shared(self.0);
            }
        }
    }
}

// Cold, so that the `Drop` of a service saves no registers on the way that a close takes.
#[cold]
#[inline(never)]
unsafe fn drop_shared(node: NonNull<Header>) {
    // SAFETY: the caller's share keeps the node alive until the decrement, and by (3) and (4)
    // nothing else can reach it once that finds the last share.
    unsafe {
        // Pairs with itself, `has_shares`, `disown` and `into_value`: every use precedes the end.
        if (*node.as_ptr()).shared_count.fetch_sub(SHARE, Ordering::AcqRel) == SHARE | FREE {
            destroy_unshared(node);
        }
    }
}

/// Drops the instance and frees the node, also if that panics.
///
/// # Safety
/// Nothing else can reach `node`.
#[inline(never)]
pub(super) unsafe fn destroy(node: NonNull<Header>) {
    let _memory = Room(node);
    // SAFETY: (1).
    unsafe { ((*node.as_ptr()).drop)((*node.as_ptr()).value) }
}

/// Whether a `Dep` still reaches a node that a block owns.
///
/// # Safety
/// The caller has the node's plain count (5).
#[inline(always)]
pub(super) unsafe fn has_shares(node: NonNull<Header>) -> bool {
    let header = node.as_ptr();
    // SAFETY: the caller's promise.
    unsafe {
        let plain = (*header).plain_count.with(|count| *count);
        // Pairs with the decrement in `drop_shared`.
        (*header).shared_count.load(Ordering::Acquire).wrapping_add(plain) != 0
    }
}

/// Ends a block's ownership of a node. Its last share, if there is one, will destroy it.
///
/// # Safety
/// The caller has the node's plain count (5), and the block will not use the node again.
#[cold]
pub(super) unsafe fn disown(node: NonNull<Header>) {
    let header = node.as_ptr();
    // SAFETY: no drop destroys the node until the addition below sets `FREE`.
    unsafe {
        (*header).bias.store(UNBIASED, Ordering::Relaxed);
        let change = (*header).plain_count.with(|count| *count) | FREE;
        // Pairs with the decrement in `drop_shared`, in both directions.
        let before = (*header).shared_count.fetch_add(change, Ordering::AcqRel);
        if before.wrapping_add(change) == FREE {
            destroy(node);
        }
    }
}
