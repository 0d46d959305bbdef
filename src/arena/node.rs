//! A node is an instance with a header, by which the container holds it without its type.
//! Every change of a node's count is here, and so are loans, which are what avoids most of them.
//!
//! ```text
//! | loan | loan | label, count, next | the instance, or a view of it and what holds it |
//!               ^ a pointer to the node
//! ```
//!
//! 1. A node holds a live `Send + Sync` instance of its kind's shape, until one call of its kind's
//!    `drop`. With [`INDIRECT`] it holds an [`Indirect`], and otherwise the instance itself.
//! 2. A node's shares are its count, plus every loan of it that some other node has left, less a
//!    [`BIAS`] for each lender. A lender is the scope that owns the node, or a shelf.
//! 3. A lender keeps its bias until the loans that it has made are settled, so the count reaches
//!    zero only with the last share. Leaking shares cannot overflow 64 bits.
//! 4. The slots of its loans precede the header. Each is null or a loan. They belong to whoever makes
//!    or releases the node, and are all settled before a share can destroy it.
//! 5. [`BORROWER`] is [`NOBODY`], or a node whose loans belong to a call on this thread. It is
//!    cleared and never restored, since calls need not end in order: see `docs/architecture.md`.
//! 6. Once a node is shared, only its count, its loans and `next` change.
//! 7. A `NodeRef<'a>` points to a node that stays alive for `'a`.

use super::room::{self, Extent, Room};
use super::shape::Shape;
use crate::key::SlotId;
use crate::sync::{AtomicBool, AtomicPtr, AtomicU64, Ordering, per_thread};
use std::any::TypeId;
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::{self, MaybeUninit};
use std::ptr::{self, NonNull};
use std::sync::Arc;

pub(super) const SHARE: u64 = 1;
/// More than there can be loans of one node, since each takes memory.
pub(super) const BIAS: u64 = 1 << 40;

pub(super) const MAX_LOANS: u8 = i8::MAX as u8;

/// The instance is elsewhere.
pub(super) const INDIRECT: u8 = 1;
/// It is in an `Arc`, which the node holds.
pub(super) const IN_ARC: u8 = 2;
/// The node has an allocation of its own.
pub(super) const LONE: u8 = 4;
/// The scope that owns the node has finalizers to run on it.
pub(super) const HAS_FINALIZERS: u8 = 8;
/// It shows an ancestor's instance.
pub(super) const INHERITED: u8 = 16;
/// It shows a value that stands in for the service.
pub(super) const OVERRIDE: u8 = 32;

pub(super) type DropFn = unsafe fn(*mut u8);

pub(super) const fn drop_of<T>() -> DropFn {
    // SAFETY: the two differ only in what a thin pointer points to, which leaves the ABI the same.
    unsafe { mem::transmute::<unsafe fn(*mut T), DropFn>(ptr::drop_in_place::<T>) }
}

/// What a node holds.
pub(super) struct Kind {
    pub(super) drop: DropFn,
    /// `None` for a [`Forward`], which has the shape of its target.
    pub(super) shape: Option<&'static Shape>,
}

pub(super) static FORWARD: Kind = Kind { drop: drop_of::<Indirect<Forward>>(), shape: None };

/// A thin or a wide pointer.
pub(super) type View = MaybeUninit<[*const (); 2]>;

#[repr(C)]
pub(super) struct Indirect<H> {
    pub(super) view: View,
    pub(super) holder: H,
}

/// A second node for an instance. Its target is never another of these.
pub(super) struct Forward {
    pub(super) target: Node,
    /// A scope that inherited this has been given a value of its own.
    pub(super) is_superseded: AtomicBool,
}

/// The part of a header that is the same for each instance of a service, but for `origin`.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Label {
    /// First, so that with no loan left a drop compares itself with this, and finds no match.
    pub(super) kind: &'static Kind,
    /// Minus the number that are left, which is where the next one is.
    loans: i8,
    pub(super) flags: u8,
    /// The low bits of its room's origin, which is less than 64 KiB before the header.
    origin: u16,
    pub(super) slot: SlotId,
}

impl Label {
    pub(super) const fn new(kind: &'static Kind, flags: u8, slot: SlotId) -> Self {
        Self { kind, loans: 0, flags, origin: 0, slot }
    }

    pub(super) fn set_loans(&mut self, loans: u8) {
        self.loans = -i8::try_from(loans).expect("no more than `MAX_LOANS`");
    }
}

#[repr(C, align(8))]
pub(super) struct Header {
    pub(super) label: Label,
    count: AtomicU64,
    /// The next older node of its scope, or the next in the queue of drops.
    pub(super) next: AtomicPtr<Header>,
}

impl Header {
    /// The layout of a node with a value of this size and alignment.
    pub(super) const fn extent(loans: u8, size: usize, align: usize) -> Extent {
        Extent::new(loans as usize * size_of::<usize>() + size_of::<Self>(), size, align)
    }

    /// # Safety
    /// `room` is unused, and was made for an extent with the label's loans.
    #[inline(always)]
    pub(super) unsafe fn write(room: Room, label: &Label, count: u64) -> NonNull<Self> {
        // SAFETY: the caller's promise.
        unsafe {
            let header = room.value.cast::<Self>().sub(1);
            (&raw mut (*header).label).copy_from_nonoverlapping(label, 1);
            (*header).label.origin = room.origin.addr() as u16;
            if room.is_lone {
                (*header).label.flags |= LONE;
            }
            (&raw mut (*header).count).write(AtomicU64::new(count));
            (&raw mut (*header).next).write(AtomicPtr::new(ptr::null_mut()));
            NonNull::new_unchecked(header)
        }
    }
}

#[inline(always)]
pub(super) fn payload(node: NonNull<Header>) -> *mut u8 {
    node.as_ptr().wrapping_add(1).cast()
}

/// Each of these needs a header that has been written, and not freed.
impl Header {
    #[inline(always)]
    pub(super) unsafe fn has(node: NonNull<Self>, flags: u8) -> bool {
        // SAFETY: the caller's promise.
        unsafe { (*node.as_ptr()).label.flags & flags != 0 }
    }

    #[inline(always)]
    unsafe fn count<'a>(node: NonNull<Self>) -> &'a AtomicU64 {
        // SAFETY: the caller's promise.
        unsafe { &(*node.as_ptr()).count }
    }

    #[inline]
    unsafe fn origin(node: NonNull<Self>) -> *mut u8 {
        // SAFETY: the caller's promise.
        let distance =
            (node.addr().get() as u16).wrapping_sub(unsafe { (*node.as_ptr()).label.origin });
        node.as_ptr().wrapping_byte_sub(distance.into()).cast()
    }
}

/// One share of an instance.
#[repr(transparent)]
pub(crate) struct Node(pub(super) NonNull<Header>);

#[derive(Clone, Copy)]
pub(crate) struct NodeRef<'a>(pub(super) NonNull<Header>, pub(super) PhantomData<&'a Node>);

// SAFETY: instances are `Send + Sync`, and (4) and (5) keep loans to one thread.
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

    #[inline]
    pub(super) fn into_raw(self) -> NonNull<Header> {
        mem::ManuallyDrop::new(self).0
    }

    /// Whether no other share exists.
    #[inline]
    pub(super) fn is_unique(&self) -> bool {
        // SAFETY: this share keeps the node. Pairs with the decrement in `count_down`.
        unsafe { Header::count(self.0).load(Ordering::Acquire) == SHARE }
    }

    /// Like a drop, but never queued, so that the caller can catch a panic of the instance.
    pub(crate) fn drop_at_once(self) {
        let node = self.into_raw();
        // SAFETY: this share has been given up.
        unsafe {
            if count_down(node, SHARE) {
                destroy_now(node);
            }
        }
    }
}

impl<'a> NodeRef<'a> {
    #[inline]
    pub(crate) fn slot(self) -> SlotId {
        // SAFETY: (6), (7).
        unsafe { (*self.0.as_ptr()).label.slot }
    }

    #[inline(always)]
    pub(super) fn has(self, flags: u8) -> bool {
        // SAFETY: (6), (7).
        unsafe { Header::has(self.0, flags) }
    }

    #[inline]
    pub(crate) fn has_finalizers(self) -> bool {
        self.has(HAS_FINALIZERS)
    }

    #[inline]
    pub(crate) fn is_inherited(self) -> bool {
        self.has(INHERITED)
    }

    /// Whether the scope that holds it has built it, or was provided with it.
    pub(crate) fn is_own(self) -> bool {
        !self.has(INHERITED | OVERRIDE)
    }

    #[inline]
    pub(super) fn forward(self) -> Option<&'a Forward> {
        // SAFETY: (1), (7).
        unsafe {
            let is_forward = (*self.0.as_ptr()).label.kind.shape.is_none();
            is_forward.then(|| &(*payload(self.0).cast::<Indirect<Forward>>()).holder)
        }
    }

    /// The node that holds the instance.
    #[inline]
    pub(crate) fn original(self) -> Self {
        self.forward().map_or(self, |forward| forward.target.as_ref())
    }

    #[inline]
    pub(crate) fn shape(self) -> &'static Shape {
        // SAFETY: (7), and a forward's target has a shape.
        unsafe { (*self.original().0.as_ptr()).label.kind.shape.unwrap_unchecked() }
    }

    #[inline]
    pub(crate) fn share(self) -> Node {
        // SAFETY: (2), (7).
        unsafe { Header::count(self.0).fetch_add(SHARE, Ordering::Relaxed) };
        Node(self.0)
    }

    /// Makes the caller a lender of this node, until [`stop_lending`].
    pub(super) fn begin_lending(self) -> NonNull<Header> {
        // SAFETY: (7).
        if unsafe { Header::count(self.0).fetch_add(BIAS, Ordering::Relaxed) } > u64::MAX / 2 {
            std::process::abort();
        }
        self.0
    }

    /// # Safety
    /// The instance is a `T`.
    #[inline(always)]
    pub(super) unsafe fn view<T: ?Sized + 'static>(self) -> NonNull<T> {
        debug_assert!(self.is::<T>());
        let inline = payload(self.0);
        // SAFETY: (1), (7). Only a sized type is ever inline, and its pointer is thin.
        unsafe {
            if size_of::<NonNull<T>>() > size_of::<usize>() || self.has(INDIRECT) {
                return inline.cast::<NonNull<T>>().read();
            }
            mem::transmute_copy(&inline)
        }
    }

    /// The pointer to the instance, without its type.
    #[inline]
    pub(super) fn erased_view(self) -> View {
        match self.has(INDIRECT) {
            // SAFETY: (1), (7).
            true => unsafe { payload(self.0).cast::<View>().read() },
            false => View::new([payload(self.0).cast_const().cast(), ptr::null()]),
        }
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

    /// Where the `Arc` is that the instance lives in.
    #[inline]
    fn arc_place(self) -> Option<*const u8> {
        let node = if self.has(IN_ARC) { self } else { self.original() };
        node.has(IN_ARC).then(|| payload(node.0).wrapping_add(size_of::<View>()).cast_const())
    }

    /// # Safety
    /// The instance is a `T`.
    #[inline]
    pub(super) unsafe fn clone_arc<T: ?Sized>(self) -> Arc<T> {
        let arc = self.arc_place().expect("what is taken as an `Arc` is kept in one");
        // SAFETY: (1), (7).
        unsafe { (*arc.cast::<Arc<T>>()).clone() }
    }

    /// The `Arc` that the instance lives in, if there is one and it is a `P`.
    #[inline]
    pub(super) fn arc<P: 'static>(self) -> Option<&'a P> {
        let arc = self.arc_place().filter(|_| self.shape().arc_id == TypeId::of::<P>())?;
        // SAFETY: (1), (7), and the check.
        Some(unsafe { &*arc.cast::<P>() })
    }
}

impl Clone for Node {
    #[inline]
    fn clone(&self) -> Self {
        self.as_ref().share()
    }
}

/// It has no loans, so it is never written to.
static NOBODY: Label = Label::new(&FORWARD, 0, 0);

per_thread! {
    /// The node whose constructor or `Drop` is running.
    static BORROWER: Cell<*mut Label> = Cell::new((&raw const NOBODY).cast_mut());
}

/// While this lives, a `Dep` that is dropped on this thread may pay back one of the node's loans.
pub(super) struct Borrowing(());

impl Borrowing {
    /// # Safety
    /// The node's loans are all written, and are the caller's until the result is dropped (4).
    #[inline(always)]
    pub(super) unsafe fn begin(node: NonNull<Header>) -> Self {
        let _ = BORROWER.try_with(|borrower| borrower.set(node.as_ptr().cast()));
        Self(())
    }
}

impl Drop for Borrowing {
    #[inline(always)]
    fn drop(&mut self) {
        let _ = BORROWER.try_with(|borrower| borrower.set((&raw const NOBODY).cast_mut()));
    }
}

#[inline(always)]
fn borrower() -> *mut Label {
    BORROWER.try_with(Cell::get).unwrap_or((&raw const NOBODY).cast_mut())
}

/// The slot of a loan. The last parameter's is at -1.
#[inline(always)]
fn loan(label: *mut Label, place: i8) -> *mut *mut Header {
    label.cast::<*mut Header>().wrapping_offset(place.into())
}

impl Drop for Node {
    #[inline(always)]
    fn drop(&mut self) {
        let label = borrower();
        // SAFETY: (4), (5). Shares of one node are all alike, so any of them can pay a loan back.
        unsafe {
            let left = (*label).loans;
            // Fields are usually declared in the order of the parameters, so that is tried first.
            match *loan(label, left) == self.0.as_ptr() {
                true => (*label).loans = left + 1,
                false => drop_share(self.0),
            }
        }
    }
}

/// # Safety
/// The caller gives up a share of `node`.
#[inline(never)]
unsafe fn drop_share(node: NonNull<Header>) {
    let label = borrower();
    // SAFETY: (4), (5), and the caller's promise.
    unsafe {
        let left = (*label).loans;
        if let Some(found) = (left + 1..0).find(|&it| *loan(label, it) == node.as_ptr()) {
            *loan(label, found) = *loan(label, left);
            (*label).loans += 1;
        } else if count_down(node, SHARE) {
            destroy_soon(node);
        }
    }
}

/// Whether that was the last of the count.
///
/// # Safety
/// The caller gives up `amount` of it.
#[inline]
unsafe fn count_down(node: NonNull<Header>, amount: u64) -> bool {
    // SAFETY: the caller's promise. Pairs with itself, `is_unique` and `release`: every use of the
    // instance precedes its end.
    unsafe { Header::count(node).fetch_sub(amount, Ordering::AcqRel) == amount }
}

/// Counts the loans that have not been paid back.
///
/// # Safety
/// They are the caller's (4), and their lenders still have their biases (3).
#[inline]
unsafe fn settle(node: NonNull<Header>) {
    let label = node.as_ptr().cast::<Label>();
    // SAFETY: the caller's promise.
    unsafe {
        for place in mem::take(&mut (*label).loans)..0 {
            if let Some(lent) = NonNull::new(*loan(label, place)) {
                Header::count(lent).fetch_add(SHARE, Ordering::Relaxed);
            }
        }
    }
}

/// A node that no share reaches, and whose instance is gone or was never made. Dropping this
/// settles its loans, and frees it unless it lies in a chunk.
pub(super) struct Vacated(pub(super) NonNull<Header>);

impl Drop for Vacated {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: whoever made this has the node to itself, and its lenders outlive it.
        unsafe {
            if (*self.0.as_ptr()).label.loans != 0 || Header::has(self.0, LONE) {
                settle_and_free(self.0);
            }
        }
    }
}

#[inline(never)]
unsafe fn settle_and_free(node: NonNull<Header>) {
    // SAFETY: the caller has the node to itself.
    unsafe {
        settle(node);
        if Header::has(node, LONE) {
            room::free_lone(Header::origin(node));
        }
    }
}

/// Ends a scope's ownership of a node. The instance is dropped now, or else by its last share.
///
/// # Safety
/// The scope has released every newer node and no older one, and nothing can read its cells.
#[inline(always)]
pub(super) unsafe fn release(node: NonNull<Header>) {
    // SAFETY: only newer nodes had loans of this one, so by (2) the count tells whether it has shares.
    unsafe {
        // Pairs with the decrement in `count_down`.
        if Header::count(node).load(Ordering::Acquire) != BIAS {
            return release_stray(node);
        }
        let _vacated = Vacated(node);
        let _borrowing = Borrowing::begin(node);
        ((*node.as_ptr()).label.kind.drop)(payload(node));
    }
}

#[cold]
#[inline(never)]
unsafe fn release_stray(node: NonNull<Header>) {
    // SAFETY: as for `release`.
    unsafe {
        settle(node);
        if !Header::has(node, LONE) {
            room::hold_chunk(Header::origin(node));
        }
        stop_lending(node);
    }
}

/// # Safety
/// The caller is a lender of the node, and has settled its loans.
pub(super) unsafe fn stop_lending(node: NonNull<Header>) {
    // SAFETY: the caller's promise.
    unsafe {
        if count_down(node, BIAS) {
            destroy_now(node);
        }
    }
}

/// Turns the only share of a new node into its scope's bias, and another share.
///
/// # Safety
/// Nothing else can reach the node.
pub(super) unsafe fn give_to_scope(node: NonNull<Header>) {
    // SAFETY: the caller's promise.
    unsafe { (&raw mut (*node.as_ptr()).count).write(AtomicU64::new(BIAS + SHARE)) };
}

/// Drops that are nested deeper than this are queued, so a long chain cannot overflow the stack.
const MAX_DROP_DEPTH: u32 = 32;

struct Drops {
    /// Counted up and down, and never restored, for the reason in (5).
    depth: Cell<u32>,
    queued: Cell<*mut Header>,
}

per_thread! {
    static DROPS: Drops = Drops { depth: Cell::new(0), queued: Cell::new(ptr::null_mut()) };
}

/// # Safety
/// The node's count has reached zero.
#[inline]
unsafe fn destroy_soon(node: NonNull<Header>) {
    let queue = |drops: &Drops| {
        let is_deep = drops.depth.get() >= MAX_DROP_DEPTH;
        if is_deep {
            // SAFETY: the caller's promise.
            let next = unsafe { &(*node.as_ptr()).next };
            next.store(drops.queued.replace(node.as_ptr()), Ordering::Relaxed);
        }
        is_deep
    };
    if DROPS.try_with(queue) != Ok(true) {
        // SAFETY: the caller's promise.
        unsafe { destroy_now(node) };
    }
}

/// Also destroys whatever that queues. As unsafe as [`destroy_soon`].
unsafe fn destroy_now(node: NonNull<Header>) {
    /// One level of nested drops, and what was queued when it began.
    struct Level(*mut Header);

    impl Drop for Level {
        fn drop(&mut self) {
            let pop = |drops: &Drops| {
                let is_ours = drops.queued.get() != self.0 || drops.depth.get() == 1;
                let node = NonNull::new(drops.queued.get()).filter(|_| is_ours)?;
                // SAFETY: the queue owns its nodes.
                drops.queued.set(unsafe { (*node.as_ptr()).next.load(Ordering::Relaxed) });
                Some(node)
            };
            while let Ok(Some(node)) = DROPS.try_with(pop) {
                // If this one panics, the rest are still destroyed.
                let rest = Level(self.0);
                // SAFETY: a queued node has no count left.
                unsafe { destroy(node) };
                mem::forget(rest);
            }
            let _ = DROPS.try_with(|drops| drops.depth.update(|depth| depth.saturating_sub(1)));
        }
    }
    let enter = |drops: &Drops| {
        drops.depth.update(|depth| depth + 1);
        drops.queued.get()
    };
    let _level = Level(DROPS.try_with(enter).unwrap_or_default());
    // SAFETY: the caller's promise.
    unsafe { destroy(node) };
}

/// Drops the instance and frees the node, also if that panics. As unsafe as [`destroy_soon`].
#[inline]
unsafe fn destroy(node: NonNull<Header>) {
    struct Memory(NonNull<Header>);

    impl Drop for Memory {
        #[inline]
        fn drop(&mut self) {
            // SAFETY: a node in a chunk loses its count only after `release_stray` has held that.
            unsafe {
                match Header::has(self.0, LONE) {
                    true => room::free_lone(Header::origin(self.0)),
                    false => room::leave_chunk(Header::origin(self.0)),
                }
            }
        }
    }
    let _memory = Memory(node);
    // SAFETY: (1).
    unsafe { ((*node.as_ptr()).label.kind.drop)(payload(node)) }
}
