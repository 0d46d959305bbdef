//! An instance that has just been made and has one holder.
//!
//! 1. A `Fresh` is the only way to reach its node, and keeps the invariants in `header.rs`.
//! 2. Its counts, `bias`, `next`, `slot` and `exit` are unwritten until it is shared.
//! 3. It lives in a room only if it borrows that room, so `Fresh<'static>` is on the heap.

use super::header::{self, Content, Exit, Header, Holding, Home, Memory, Shape, WithValue};
use super::node::{Node, NodeRef};
use super::rooms::Room;
use crate::key::SlotId;

use std::alloc::Layout;
use std::any::TypeId;
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::task::Poll;

pub(crate) struct Fresh<'a>(NonNull<Header>, PhantomData<Room<'a>>);

/// A fresh instance that may cross threads. A newtype, since futures forget that a lifetime was
/// `'static` when they are checked for `Send`.
pub(crate) struct OnHeap(pub(crate) Fresh<'static>);

// SAFETY: the value is `Send + Sync`, and by (3) no room is involved.
unsafe impl Send for OnHeap {}
// SAFETY: a shared reference offers nothing.
unsafe impl Sync for OnHeap {}

/// Memory for a header and an `S`, and where in it the `S` goes.
#[inline]
fn reserve<S>(room: Option<Room<'_>>) -> (Memory, NonNull<S>) {
    let layout = Layout::new::<WithValue<S>>();
    let in_room = room.and_then(|room| room.take(layout));
    let memory = Memory(in_room.unwrap_or_else(|| header::allocate(layout, Home::Heap)));
    // SAFETY: the offset is inside the layout.
    let value = unsafe { memory.0.byte_add(mem::offset_of!(WithValue<S>, value)) };
    (memory, value.cast())
}

/// # Safety
/// `value` is initialised, and is not used again.
unsafe fn read_into_arc<T>(value: NonNull<T>) -> Arc<T> {
    // A function of its own, so that an unoptimised build reserves no stack for a large value.
    unsafe fn through_the_stack<T>(value: NonNull<T>) -> Arc<T> {
        // SAFETY: the caller's promise.
        Arc::new(unsafe { value.read() })
    }
    // SAFETY: the caller's promise, and a new `Arc` is unique.
    unsafe {
        // `Arc::new` is the quicker, as its layout is a constant.
        if size_of::<T>() <= 1024 {
            return through_the_stack(value);
        }
        let mut arc = Arc::<T>::new_uninit();
        let place = Arc::get_mut(&mut arc).unwrap_unchecked();
        ptr::copy_nonoverlapping(value.as_ptr(), place.as_mut_ptr(), 1);
        arc.assume_init()
    }
}

impl<'a> Fresh<'a> {
    /// # Safety
    /// The view and shape in `memory` are written, or are about to be.
    #[inline]
    unsafe fn occupy(memory: Memory, content: Content) -> Self {
        let node = ManuallyDrop::new(memory).0;
        // SAFETY: `reserve` made room for a header, and the caller's promise.
        unsafe {
            (&raw mut (*node.as_ptr()).content).write(Cell::new(content));
            Self::from_header(node)
        }
    }

    /// # Safety
    /// The node keeps (1) and (3).
    #[inline(always)]
    pub(super) unsafe fn from_header(node: NonNull<Header>) -> Self {
        Self(node, PhantomData)
    }

    #[inline(always)]
    pub(super) fn into_header(self) -> NonNull<Header> {
        ManuallyDrop::new(self).0
    }

    /// # Safety
    /// `value` is initialised and lies inside `memory`.
    #[inline]
    unsafe fn inline<T: Send + Sync + 'static>(memory: Memory, value: NonNull<T>) -> Self {
        // SAFETY: (1), by the caller's promise.
        unsafe {
            header::set_view(memory.0, value, const { &Shape::of::<T>(Holding::Inline) });
            Self::occupy(memory, Content::Value)
        }
    }

    #[inline]
    pub(crate) fn of<T: Send + Sync + 'static>(room: Option<Room<'a>>, value: T) -> Self {
        let (memory, place) = reserve::<T>(room);
        // SAFETY: `place` is reserved for a `T`.
        unsafe {
            ptr::copy_nonoverlapping(&raw const value, place.as_ptr(), 1);
            mem::forget(value);
            Self::inline(memory, place)
        }
    }

    /// Runs `make` straight into the node, so that a large value crosses the stack only once.
    #[inline]
    pub(crate) fn made<T: Send + Sync + 'static>(
        room: Option<Room<'a>>,
        make: impl FnOnce() -> T,
    ) -> Self {
        let (memory, place) = reserve::<T>(room);
        // SAFETY: `place` is reserved for a `T`.
        unsafe {
            ptr::write(place.as_ptr(), make());
            Self::inline(memory, place)
        }
    }

    /// Like [`Self::made`]. The whole `Result` is stored, since unwrapping it would copy the value.
    #[inline]
    pub(crate) fn try_made<T: Send + Sync + 'static, E>(
        room: Option<Room<'a>>,
        make: impl FnOnce() -> Result<T, E>,
    ) -> Result<Self, E> {
        let (memory, place) = reserve::<Result<T, E>>(room);
        // SAFETY: `place` is reserved for the `Result`, which is never used as a whole again.
        unsafe {
            ptr::write(place.as_ptr(), make());
            match &mut *place.as_ptr() {
                Ok(value) => Ok(Self::inline(memory, NonNull::from(value))),
                Err(error) => Err(ptr::read(error)),
            }
        }
    }

    pub(crate) fn of_arc<T: ?Sized + Send + Sync + 'static>(
        room: Option<Room<'a>>,
        value: Arc<T>,
    ) -> Self {
        // SAFETY: the view is written before anything can drop the node.
        unsafe {
            let mut fresh = Self::occupy(reserve::<()>(room).0, Content::Value);
            fresh.hold(value);
            fresh
        }
    }

    /// Shows `owner`, a `T`, as the `I` that `cast` finds in it.
    pub(crate) fn cast<T: ?Sized + 'static, I: ?Sized + Send + Sync + 'static>(
        room: Option<Room<'a>>,
        owner: Node,
        cast: fn(&T) -> &I,
    ) -> Self {
        let value = NonNull::from(cast(owner.as_ref().value::<T>()));
        let (memory, place) = reserve::<NonNull<Header>>(room);
        // SAFETY: the node takes over `owner`'s share, which keeps `value` alive.
        unsafe {
            place.write(ManuallyDrop::new(owner).0);
            let shape = const { &Shape::of::<I>(Holding::Borrowed) };
            header::set_view(memory.0, value, shape);
            Self::occupy(memory, Content::Forward)
        }
    }

    /// A second node for the same instance, with a count of its own.
    pub(crate) fn forward(room: Option<Room<'a>>, target: Node) -> Self {
        // SAFETY: the node takes over `target`'s share.
        unsafe { Self::mirror(room, ManuallyDrop::new(target).0, Content::Forward) }
    }

    /// Like [`Self::forward`], but touches the target's count only if it outlives its scope.
    ///
    /// # Safety
    /// The node goes on a stack, and `target` stays alive until that stack releases it.
    #[inline]
    pub(crate) unsafe fn proxy(room: Room<'a>, target: NodeRef<'_>) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::mirror(Some(room), target.0, Content::Proxy) }
    }

    #[inline]
    unsafe fn mirror(room: Option<Room<'a>>, target: NonNull<Header>, content: Content) -> Self {
        let (memory, place) = reserve::<NonNull<Header>>(room);
        let (from, to) = (target.as_ptr(), memory.0.as_ptr());
        // SAFETY: the callers keep `target` alive, and so its view valid.
        unsafe {
            place.write(target);
            (&raw mut (*to).view).write((*from).view);
            (&raw mut (*to).shape).write((*from).shape);
            Self::occupy(memory, content)
        }
    }

    /// # Safety
    /// The node holds no value that still needs dropping.
    unsafe fn hold<T: ?Sized + Send + Sync + 'static>(&mut self, value: Arc<T>) {
        // SAFETY: (1), and `Arc::into_raw` is never null.
        unsafe {
            let value = NonNull::new_unchecked(Arc::into_raw(value).cast_mut());
            header::set_view(self.0, value, const { &Shape::of::<T>(Holding::InArc) });
        }
    }

    /// The value, if this node owns a `T` in that way.
    fn owned<T: 'static>(&self, holding: Holding) -> Option<NonNull<T>> {
        let header = self.0.as_ptr();
        // SAFETY: (1).
        unsafe {
            let shape = (*header).shape;
            (shape.viewed_as == TypeId::of::<T>()
                && shape.holding == holding
                && (*header).content.get() == Content::Value)
                .then(|| header::view(self.0))
        }
    }

    /// Moves an inline `T` into an `Arc`.
    pub(crate) fn move_into_arc<T: Send + Sync + 'static>(&mut self) {
        let value = self.owned::<T>(Holding::Inline).expect("an inline value");
        // SAFETY: the value is moved, not duplicated: `hold` forgets where it was.
        unsafe { self.hold(read_into_arc(value)) }
    }

    /// Turns an inline `Box<T>` or `Arc<T>` into the `T` it points to.
    pub(crate) fn unwrap_pointer<P, T>(&mut self)
    where
        P: Into<Arc<T>> + 'static,
        T: ?Sized + Send + Sync + 'static,
    {
        let pointer = self.owned::<P>(Holding::Inline).expect("an inline pointer");
        // SAFETY: once the pointer is moved out the shape drops nothing, even if `into` panics.
        unsafe {
            header::set_view(self.0, pointer, const { &Shape::of::<()>(Holding::Borrowed) });
            self.hold(pointer.read().into());
        }
    }

    /// Takes the value out, unless it is not a `T` or an `Arc` shares it.
    pub(crate) fn into_value<T: 'static>(self) -> Option<T> {
        let inline = self.owned::<T>(Holding::Inline);
        let value = inline.or_else(|| self.owned::<T>(Holding::InArc))?;
        let node = ManuallyDrop::new(self).0;
        // SAFETY: (1). The value is moved out and only the memory is freed.
        unsafe {
            let _memory = Memory(node);
            match inline {
                Some(_) => Some(value.read()),
                None => Arc::into_inner(Arc::from_raw(value.as_ptr())),
            }
        }
    }

    fn is_in_room(&self) -> bool {
        // SAFETY: (1).
        unsafe { (*self.0.as_ptr()).home.get() == Home::Room }
    }

    /// # Panics
    /// If it was made in a room.
    pub(crate) fn on_heap(self) -> Fresh<'static> {
        assert!(!self.is_in_room());
        Fresh(ManuallyDrop::new(self).0, PhantomData)
    }

    /// Makes a node that no scope owns. It must have been made without a room.
    pub(crate) fn into_node(self, slot: SlotId) -> Node {
        let node = self.on_heap().into_header();
        // SAFETY: (1). These are the fields that (2) left out.
        unsafe {
            header::write_counts(node, None, slot);
            header::write_link(node, None, Exit::Finalize);
        }
        Node(node)
    }
}

impl Fresh<'static> {
    /// Like [`Self::try_made`], for one poll of a future.
    pub(crate) fn poll_made<T: Send + Sync + 'static, E>(
        poll: impl FnOnce() -> Poll<Result<T, E>>,
    ) -> Poll<Result<Self, E>> {
        let (memory, place) = reserve::<Poll<Result<T, E>>>(None);
        // SAFETY: as in `try_made`.
        unsafe {
            ptr::write(place.as_ptr(), poll());
            match &mut *place.as_ptr() {
                Poll::Ready(Ok(value)) => Poll::Ready(Ok(Self::inline(memory, value.into()))),
                Poll::Ready(Err(error)) => Poll::Ready(Err(ptr::read(error))),
                Poll::Pending => Poll::Pending,
            }
        }
    }

    /// Takes a node back, if this is its only share and no scope owns it.
    pub(crate) fn reclaim(node: Node) -> Option<Self> {
        node.is_unique().then(|| Self(ManuallyDrop::new(node).0, PhantomData))
    }
}

impl Drop for Fresh<'_> {
    fn drop(&mut self) {
        // SAFETY: (1).
        unsafe { header::destroy(self.0) }
    }
}
