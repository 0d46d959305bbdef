//! The header in front of every instance, which lets the container hold one without its type.
//!
//! 1. `view` holds a `NonNull<T>` for the `T` that `shape.viewed_as` names. It points to a live,
//!    `Send + Sync` value until the node is destroyed.
//! 2. `shape`, `view` and `slot` change only while the node is fresh and so has one holder.
//! 3. `next`, `home`, `content` and `exit` are used only by whoever owns the node: its stack,
//!    or the thread that dropped its last share. Before its scope closes, anyone may read `content`.
//! 4. A node whose content is `Forward` or `Proxy` is a `WithValue<NonNull<Header>>`. `Forward`
//!    owns a share of that target. `Proxy` owns none, and relies on its scope to keep the target.

use super::node::{FREE, Node, SHARE};
use crate::key::SlotId;
use crate::sync::{AtomicU64, AtomicUsize, UnsafeCell};
use std::alloc::{self, Layout};
use std::any::TypeId;
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::Arc;

/// Room for a thin or a wide pointer.
pub(super) type View = MaybeUninit<[*const (); 2]>;

// As aligned as any primitive, so that nearly every value can start right after it.
#[repr(C, align(16))]
pub(super) struct Header {
    pub(super) view: View,
    pub(super) shared_count: AtomicU64,
    pub(super) plain_count: UnsafeCell<u64>,
    /// Names the scope whose stack owns this node, or is [`UNBIASED`].
    pub(super) bias: AtomicUsize,
    pub(super) shape: &'static Shape,
    pub(super) next: Cell<Option<NonNull<Header>>>,
    /// Of the whole allocation.
    pub(super) layout: Layout,
    pub(super) slot: SlotId,
    pub(super) home: Cell<Home>,
    pub(super) content: Cell<Content>,
    pub(super) exit: Cell<Exit>,
}

pub(super) const UNBIASED: usize = 0;

#[repr(C)]
pub(super) struct WithValue<S> {
    pub(super) header: Header,
    pub(super) value: S,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Home {
    /// The memory belongs to a block, and outlives the instance.
    Room,
    Heap,
}

/// What a close has to do about a node, in one byte.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Exit {
    /// Drop the value. The node is known to be a `Value` in a room.
    DropValue,
    /// Run its finalizers first.
    Finalize,
    Destroy,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    Value,
    Forward,
    Proxy,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Holding {
    Inline,
    /// `view` came from `Arc::into_raw`.
    InArc,
    Borrowed,
}

pub(super) struct Shape {
    pub(super) viewed_as: TypeId,
    pub(super) holding: Holding,
    drop: unsafe fn(NonNull<Header>),
}

impl Shape {
    pub(super) const fn of<T: ?Sized + 'static>(holding: Holding) -> Self {
        Self {
            viewed_as: TypeId::of::<T>(),
            holding,
            drop: match holding {
                // SAFETY: (1), and a shape's `drop` is called once, on a node of that shape.
                Holding::Inline => |node| unsafe { view::<T>(node).drop_in_place() },
                // SAFETY: as above, and the view came from `Arc::into_raw`.
                Holding::InArc => |node| drop(unsafe { Arc::from_raw(view::<T>(node).as_ptr()) }),
                Holding::Borrowed => |_| (),
            },
        }
    }
}

/// # Safety
/// `node` is alive and viewed as `T`.
#[inline]
pub(super) unsafe fn view<T: ?Sized + 'static>(node: NonNull<Header>) -> NonNull<T> {
    // SAFETY: (1), (2).
    unsafe {
        debug_assert_eq!((*node.as_ptr()).shape.viewed_as, TypeId::of::<T>());
        node.cast::<NonNull<T>>().read()
    }
}

/// # Safety
/// `node` is fresh, and `value` and `shape` keep (1).
#[inline]
pub(super) unsafe fn set_view<T: ?Sized>(
    node: NonNull<Header>,
    value: NonNull<T>,
    shape: &'static Shape,
) {
    const { assert!(size_of::<NonNull<T>>() <= size_of::<View>()) };
    // SAFETY: (2). `view` is the first field.
    unsafe {
        node.cast::<NonNull<T>>().write(value);
        (&raw mut (*node.as_ptr()).shape).write(shape);
    }
}

/// # Safety
/// The content of `node` is `Forward` or `Proxy`.
#[inline]
pub(super) unsafe fn target(node: NonNull<Header>) -> NonNull<Header> {
    // SAFETY: (4).
    unsafe { (*node.cast::<WithValue<NonNull<Header>>>().as_ptr()).value }
}

/// Memory for a node, with `layout` and `home` written.
#[inline(never)]
pub(super) fn allocate(layout: Layout, home: Home) -> NonNull<Header> {
    assert!(layout.size() >= size_of::<Header>() && layout.align() >= align_of::<Header>());
    // SAFETY: the layout has room for a header, as just checked.
    unsafe {
        let memory = NonNull::new(alloc::alloc(layout).cast::<Header>());
        let node = memory.unwrap_or_else(|| alloc::handle_alloc_error(layout));
        (&raw mut (*node.as_ptr()).layout).write(layout);
        (&raw mut (*node.as_ptr()).home).write(Cell::new(home));
        node
    }
}

/// Starts the counts: at none for the scope that `bias` names, and otherwise at one share.
///
/// # Safety
/// Nothing else can reach `node`.
#[inline]
pub(super) unsafe fn write_counts(node: NonNull<Header>, bias: Option<usize>, slot: SlotId) {
    let header = node.as_ptr();
    let count = if bias.is_some() { 0 } else { SHARE | FREE };
    // SAFETY: the caller's promise.
    unsafe {
        (&raw mut (*header).shared_count).write(AtomicU64::new(count));
        (&raw mut (*header).plain_count).write(UnsafeCell::new(0));
        (&raw mut (*header).bias).write(AtomicUsize::new(bias.unwrap_or(UNBIASED)));
        (&raw mut (*header).slot).write(slot);
    }
}

/// # Safety
/// Nothing else can reach `node`.
#[inline(always)]
pub(super) unsafe fn write_link(node: NonNull<Header>, next: Option<NonNull<Header>>, exit: Exit) {
    // SAFETY: the caller's promise.
    unsafe {
        (&raw mut (*node.as_ptr()).next).write(Cell::new(next));
        (&raw mut (*node.as_ptr()).exit).write(Cell::new(exit));
    }
}

/// A node's memory, given back on drop, so also when a constructor or a `Drop` panics.
pub(super) struct Memory(pub(super) NonNull<Header>);

impl Drop for Memory {
    #[inline]
    fn drop(&mut self) {
        let header = self.0.as_ptr();
        // SAFETY: `allocate` wrote both fields, and the holder has the node to itself.
        unsafe {
            if (*header).home.get() == Home::Heap {
                alloc::dealloc(header.cast(), (*header).layout);
            }
        }
    }
}

/// Like [`destroy`], with the common cases of a closing scope inline.
///
/// # Safety
/// Nothing else can reach `node`.
#[inline(always)]
pub(super) unsafe fn destroy_in_scope(node: NonNull<Header>) {
    #[inline(never)]
    unsafe fn destroy_other(node: NonNull<Header>) {
        // SAFETY: the caller's promise.
        unsafe { destroy(node) }
    }
    let header = node.as_ptr();
    // SAFETY: as in `destroy`. A room needs no freeing.
    unsafe {
        if (*header).exit.get() == Exit::DropValue {
            ((*header).shape.drop)(node);
        } else if (*header).home.get() == Home::Heap || (*header).content.get() == Content::Forward
        {
            std::hint::cold_path();
            destroy_other(node);
        } else if (*header).content.get() == Content::Value {
            ((*header).shape.drop)(node);
        }
    }
}

/// Drops the content and frees the node.
///
/// # Safety
/// Nothing else can reach `node`.
#[inline]
pub(super) unsafe fn destroy(node: NonNull<Header>) {
    let header = node.as_ptr();
    // SAFETY: (3) for the fields, (1) for the value, (4) for the target.
    unsafe {
        let _memory = Memory(node);
        match (*header).content.get() {
            Content::Value => ((*header).shape.drop)(node),
            Content::Proxy => {}
            Content::Forward => drop(Node(target(node))),
        }
    }
}
