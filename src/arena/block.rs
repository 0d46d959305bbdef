//! A scope's block, and the pointers to it. Every change of its two counts is here.
//!
//! | Pointer | Keeps | The last one |
//! |---|---|---|
//! | [`Handle`] | the scope open | closes it |
//! | [`Borrow`] | its instances in memory | drops them, as a [`Sole`] |
//! | [`Link`] | the block from being used again | |
//! | [`Listed`], [`Idle`] | the block's memory | frees it, as a last link does |
//!
//! 1. The handles together are one borrow. The close is another, from the moment that the scope
//!    opens. The borrows together, or the `Idle`, are one link, and the `Listed` is another.
//! 2. A borrow is only ever added to an open scope. One that is added too late is taken back unused.
//! 3. A `Sole` leaves the counts as a new scope has them, so they never reach zero a second time.
//! 4. `contents`, `parent`, the cells and the nodes stay while there is a borrow. They belong to a
//!    `Sole`. In an idle block, `contents` belongs to whoever opens it or first marks it stale.
//! 5. `bump` belongs to the lead, or to a `Sole`.
//! 6. The directory follows the block in its allocation, and the first page takes up the rest.

use super::cells::{self, Directory, Entry, Page, Pages, Quarter};
use super::counted::Counted;
use super::index::Bucket;
use super::perfect_hash::Probe;
use super::room::Bump;
use super::shelf::Shelf;
use super::stack::Stack;
use super::state::{Seen, State};
use crate::ending::Outcome;
use crate::sync::{AtomicU32, AtomicU64, Ordering, UnsafeCell};
use std::alloc::{self, Layout};
use std::any::TypeId;
use std::mem::{self, ManuallyDrop, MaybeUninit};
use std::ops::Deref;
use std::ptr::{self, NonNull};

const BORROW: u64 = 1;
const LINK: u64 = 1 << 32;
const BORROWS: u64 = LINK - 1;
/// The counts of a scope that nothing refers to but its handles and its `Listed` (1).
const UNSHARED: u64 = 2 * BORROW + 2 * LINK;
/// Either count has reached half of its range.
const TOO_MANY: u64 = (LINK >> 1) | (1 << 63);

/// A block and its first chunk together take this much, unless the directory is very long.
const BLOCK_AND_CHUNK: usize = 1280;
const MIN_CHUNK: usize = 512;

/// What the rest of the crate keeps in a block, and how it hears of the block's end.
pub(crate) trait Tenant: Default + Send + Sync + 'static {
    /// What a block knows for life.
    type Owner: Send + Sync;
    /// What a block holds along with its shelf.
    type Context: Send + Sync;

    /// Receives the last handle of an open scope.
    fn abandon(handle: Handle<Self>);

    /// Receives a closed scope that has lost its last borrow.
    fn release(sole: Sole<Self>);
}

/// What ties a block to its container. The shelf goes first, so it never has the last share of a singleton.
pub(crate) struct Contents<S: Tenant> {
    pub(super) shelf: Counted<Shelf>,
    pub(super) context: S::Context,
}

#[repr(C)]
pub(super) struct Block<S: Tenant> {
    pub(super) state: State,
    /// The borrows and the links.
    counts: AtomicU64,
    handles: AtomicU32,
    /// Of the allocation.
    size: u32,
    /// Into the index of the shelf.
    pub(super) probe: MaybeUninit<Probe<TypeId, Bucket>>,
    pub(super) stack: Stack,
    pub(super) bump: UnsafeCell<Bump>,
    contents: UnsafeCell<Option<Contents<S>>>,
    parent: UnsafeCell<Option<Link<S>>>,
    owner: S::Owner,
    tenant: UnsafeCell<S>,
    /// The next block of a pool, and how many follow.
    pub(super) below: UnsafeCell<(Option<NonNull<Self>>, u32)>,
    pub(super) pages: Pages,
}

/// Where a block is. Its methods need the block's memory to live for `'a`.
pub(super) struct Address<S: Tenant>(pub(super) NonNull<Block<S>>);

// SAFETY: (4) and (5) give each `UnsafeCell` one writer at a time, and instances are `Send + Sync`.
unsafe impl<S: Tenant> Send for Address<S> {}
// SAFETY: as above.
unsafe impl<S: Tenant> Sync for Address<S> {}

impl<S: Tenant> Clone for Address<S> {
    #[inline]
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: Tenant> Copy for Address<S> {}

impl<S: Tenant> Address<S> {
    #[inline(always)]
    pub(super) unsafe fn block<'a>(self) -> &'a Block<S> {
        // SAFETY: the caller's promise.
        unsafe { self.0.as_ref() }
    }

    /// These need a borrow too, or a `Sole` (4).
    #[inline(always)]
    pub(super) unsafe fn contents<'a>(self) -> Option<&'a Contents<S>> {
        // SAFETY: the caller's promise.
        unsafe { self.block().contents.with(|contents| (*contents).as_ref()) }
    }

    #[inline(always)]
    pub(super) unsafe fn parent<'a>(self) -> Option<&'a Link<S>> {
        // SAFETY: the caller's promise.
        unsafe { self.block().parent.with(|parent| (*parent).as_ref()) }
    }

    /// It has entries only if the block has had contents.
    #[inline(always)]
    pub(super) unsafe fn directory<'a>(self) -> Directory<'a> {
        // SAFETY: (6), and the caller's promise.
        unsafe { Directory::new(self.0.add(1).cast()) }
    }

    #[inline]
    unsafe fn end(self) -> *mut u8 {
        // SAFETY: the caller's promise.
        unsafe { self.0.as_ptr().byte_add(self.block().size as usize).cast() }
    }

    /// A new block, followed by `more` bytes that have yet to be written.
    fn new(owner: S::Owner, contents: Option<Contents<S>>, more: usize, counts: u64) -> Self {
        let size = size_of::<Block<S>>() + more;
        let layout =
            Layout::from_size_align(size, align_of::<Block<S>>()).expect("a block's layout");
        let probe = contents.as_ref().map(|contents| contents.shelf.index.probe());
        let block = Block {
            state: State::new(contents.is_some()),
            counts: AtomicU64::new(counts),
            handles: AtomicU32::new(1),
            size: u32::try_from(size).expect("a block of less than 4 GiB"),
            probe: probe.map_or(MaybeUninit::uninit(), MaybeUninit::new),
            stack: Stack::new(),
            bump: UnsafeCell::new(Bump::EMPTY),
            contents: UnsafeCell::new(contents),
            parent: UnsafeCell::new(None),
            owner,
            tenant: UnsafeCell::new(S::default()),
            below: UnsafeCell::new((None, 0)),
            pages: Pages::new(),
        };
        // SAFETY: the layout is not empty, and starts with a block.
        unsafe {
            let memory = NonNull::new(alloc::alloc(layout).cast::<Block<S>>());
            let memory = memory.unwrap_or_else(|| alloc::handle_alloc_error(layout));
            memory.write(block);
            Self(memory)
        }
    }

    #[inline]
    unsafe fn count_up(self, amount: u64) {
        // SAFETY: the caller's promise.
        if unsafe { self.block() }.counts.fetch_add(amount, Ordering::Relaxed) & TOO_MANY != 0 {
            std::process::abort();
        }
    }

    /// The caller gives up a link.
    #[inline]
    unsafe fn unlink(self) {
        // SAFETY: that link keeps the block until the decrement. Pairs with itself, and `counts`.
        unsafe {
            if self.block().counts.fetch_sub(LINK, Ordering::AcqRel) < 2 * LINK {
                self.free();
            }
        }
    }

    #[cold]
    unsafe fn free(self) {
        // SAFETY: the caller had the last link, so there is no borrow, and no node is left.
        unsafe {
            let layout = Layout::from_size_align_unchecked(
                self.block().size as usize,
                align_of::<Block<S>>(),
            );
            self.block().pages.free(self.directory());
            self.block().bump.with_mut(|bump| (*bump).clear());
            self.0.drop_in_place();
            alloc::dealloc(self.0.as_ptr().cast(), layout);
        }
    }
}

impl<S: Tenant> Block<S> {
    #[inline]
    pub(super) fn first_chunk(&self) -> usize {
        BLOCK_AND_CHUNK.saturating_sub(self.size as usize).next_multiple_of(16).max(MIN_CHUNK)
    }

    /// What it holds while it is idle.
    #[inline]
    pub(super) fn idle_bytes(&self) -> usize {
        (self.size as usize + MIN_CHUNK).max(BLOCK_AND_CHUNK)
    }

    #[inline]
    pub(super) fn owner(&self) -> &S::Owner {
        &self.owner
    }

    /// Only for a block that is not idle.
    #[inline]
    pub(super) fn tenant(&self) -> &S {
        // SAFETY: only an `Idle` changes it.
        self.tenant.with(|tenant| unsafe { &*tenant })
    }

    #[inline]
    fn counts(&self) -> u64 {
        // Pairs with the decrements: what a pointer that has gone did precedes what is done next.
        self.counts.load(Ordering::Acquire)
    }

    #[inline]
    fn has_one_handle(&self) -> bool {
        // Pairs with the decrement in `Handle::drop`.
        self.handles.load(Ordering::Acquire) == 1
    }
}

/// A way to one scope. It keeps the scope neither open nor its instances in memory.
#[repr(transparent)]
pub(crate) struct Link<S: Tenant>(pub(super) Address<S>);

impl<S: Tenant> Link<S> {
    #[inline(always)]
    pub(super) fn address(&self) -> Address<S> {
        self.0
    }

    #[inline(always)]
    pub(super) fn block(&self) -> &Block<S> {
        // SAFETY: a link keeps the block.
        unsafe { self.0.block() }
    }

    #[inline(always)]
    pub(crate) fn state(&self) -> &State {
        &self.block().state
    }

    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.state().is_open()
    }

    #[inline]
    pub(crate) fn owner(&self) -> &S::Owner {
        &self.block().owner
    }

    #[inline]
    pub(crate) fn tenant(&self) -> &S {
        self.block().tenant()
    }

    /// `None` once the close has begun.
    #[inline]
    pub(crate) fn upgrade(&self) -> Option<Borrow<S>> {
        let add = |counts: u64| {
            (counts & BORROWS != 0 && counts & TOO_MANY == 0).then_some(counts + BORROW)
        };
        self.is_open().then_some(())?;
        self.block().counts.try_update(Ordering::Relaxed, Ordering::Relaxed, add).ok()?;
        // Either this comes before the seal, whose maker then sees the count, or it sees the seal (2).
        Some(Borrow(ManuallyDrop::new(Self(self.0)))).filter(|_| self.state().meet().is_open())
    }

    /// The close, if it was imposed and nobody else has taken it up.
    pub(crate) fn take_imposed(&self) -> Option<Sealed<S>> {
        self.state().take_imposed().then_some(Sealed { block: self.0, is_sole: false })
    }
}

impl<S: Tenant> Clone for Link<S> {
    #[inline]
    fn clone(&self) -> Self {
        // SAFETY: this link keeps the block.
        unsafe { self.0.count_up(LINK) };
        Self(self.0)
    }
}

impl<S: Tenant> Drop for Link<S> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is a link.
        unsafe { self.0.unlink() };
    }
}

/// Keeps a scope's instances in memory, and does not keep it open.
#[repr(transparent)]
pub(crate) struct Borrow<S: Tenant>(ManuallyDrop<Link<S>>);

impl<S: Tenant> Borrow<S> {
    /// `None` for a scope that was never open.
    #[inline(always)]
    pub(crate) fn context(&self) -> Option<&S::Context> {
        // SAFETY: this is a borrow.
        unsafe { self.address().contents() }.map(|contents| &contents.context)
    }

    #[inline]
    pub(crate) fn parent(&self) -> Option<&Link<S>> {
        // SAFETY: this is a borrow.
        unsafe { self.address().parent() }
    }

    /// Succeeds if this is the close's borrow and no other is left.
    #[inline]
    pub(super) fn into_sole(self) -> Result<Sole<S>, Self> {
        if self.block().counts() & BORROWS != BORROW {
            return Err(self);
        }
        let this = ManuallyDrop::new(self);
        Ok(Sole::recount(this.address(), BORROW))
    }
}

impl<S: Tenant> Deref for Borrow<S> {
    type Target = Link<S>;

    #[inline(always)]
    fn deref(&self) -> &Link<S> {
        &self.0
    }
}

impl<S: Tenant> Drop for Borrow<S> {
    #[inline]
    fn drop(&mut self) {
        // Pairs with itself, and `counts`: every use of the instances precedes their drop.
        if self.block().counts.fetch_sub(BORROW, Ordering::AcqRel) & BORROWS == BORROW {
            let sole = Sole::recount(self.address(), 2 * BORROW);
            match sole.context() {
                Some(_) => S::release(sole),
                None => drop(sole.into_link()),
            }
        }
    }
}

/// What a `Scope` is.
#[repr(transparent)]
pub(crate) struct Handle<S: Tenant>(ManuallyDrop<Borrow<S>>);

/// A close that has just begun. It holds the close's borrow (1).
pub(crate) struct Sealed<S: Tenant> {
    pub(super) block: Address<S>,
    /// It holds the handles' borrow too, and is as good as a [`Sole`].
    pub(super) is_sole: bool,
}

impl<S: Tenant> From<Sole<S>> for Sealed<S> {
    fn from(sole: Sole<S>) -> Self {
        Self { block: sole.address(), is_sole: true }
    }
}

impl<S: Tenant> Handle<S> {
    #[inline]
    fn first(block: Address<S>) -> Self {
        Self(ManuallyDrop::new(Borrow(ManuallyDrop::new(Link(block)))))
    }

    /// An open scope in a new block.
    pub(crate) fn new(
        owner: S::Owner,
        (shelf, context): (Counted<Shelf>, S::Context),
        parent: Option<Link<S>>,
    ) -> (Self, Listed<S>) {
        let ((own, shelved), first_cells) =
            (shelf.index.table.pages(), shelf.index.table.first_cells());
        let first_page =
            (first_cells * size_of::<cells::Cell>()).next_multiple_of(size_of::<Quarter>());
        let more = (own + shelved) * size_of::<Entry>() + first_page;
        let block = Address::new(owner, Some(Contents { shelf, context }), more, UNSHARED);
        // SAFETY: the block is new (6). Its contents keep the blank page and the shelf's (4).
        unsafe {
            let (shelf, entries) =
                (&block.contents().unwrap_unchecked().shelf, block.0.add(1).cast::<Entry>());
            let first = entries.add(own + shelved).cast::<Page>().as_ptr();
            cells::empty_first_page(first, block.end());
            let blank = std::iter::repeat_n(shelf.index.table.blank(), own - 1);
            let others = blank.chain(&shelf.pages).map(|page| ptr::from_ref(page).cast_mut());
            for (number, page) in std::iter::once(first).chain(others).enumerate() {
                entries.add(number).write(Entry::new(page));
            }
            block.block().parent.with_mut(|place| *place = parent);
        }
        (Self::first(block), Listed(block))
    }

    /// A scope that was never open.
    pub(crate) fn closed(owner: S::Owner) -> Self {
        Self::first(Address::new(owner, None, 0, BORROW + LINK))
    }

    /// Begins the close. Gives the handle back if one has begun already.
    #[inline]
    pub(crate) fn seal(self, outcome: Outcome) -> Result<(Sealed<S>, Seen), Self> {
        let Some(seen) = self.state().seal(outcome) else { return Err(self) };
        let (address, block) = (self.address(), self.block());
        let is_sole = block.has_one_handle() && block.counts() & BORROWS == 2 * BORROW;
        if is_sole {
            mem::forget(self);
        }
        Ok((Sealed { block: address, is_sole }, seen))
    }

    /// Ends an open scope at once, if it has no instance, no parent, and nobody to tell.
    #[inline(always)]
    pub(crate) fn rest_unused(self) -> Result<Idle<S>, Self> {
        let block = self.block();
        let is_alone = block.has_one_handle() && block.counts() == UNSHARED;
        if is_alone
            && block.stack.is_empty()
            && self.parent().is_none()
            && block.state.rest_unused()
        {
            return Ok(Idle(ManuallyDrop::new(self).address()));
        }
        Err(self)
    }
}

impl<S: Tenant> Deref for Handle<S> {
    type Target = Borrow<S>;

    #[inline(always)]
    fn deref(&self) -> &Borrow<S> {
        &self.0
    }
}

impl<S: Tenant> Clone for Handle<S> {
    #[inline]
    fn clone(&self) -> Self {
        if self.block().handles.fetch_add(1, Ordering::Relaxed) > u32::MAX / 2 {
            std::process::abort();
        }
        Self::first(self.address())
    }
}

impl<S: Tenant> Drop for Handle<S> {
    #[inline]
    fn drop(&mut self) {
        #[inline(never)]
        fn last<S: Tenant>(handle: Handle<S>) {
            handle.block().handles.store(1, Ordering::Relaxed);
            match handle.is_open() {
                true => S::abandon(handle),
                false => drop(Borrow(ManuallyDrop::new(Link(ManuallyDrop::new(handle).address())))),
            }
        }
        // Pairs with itself, and `has_one_handle`.
        if self.block().has_one_handle() || self.block().handles.fetch_sub(1, Ordering::AcqRel) == 1
        {
            last(Self::first(self.address()));
        }
    }
}

/// A closed scope that nothing else can read. Dropping one leaks it.
#[repr(transparent)]
pub(crate) struct Sole<S: Tenant>(ManuallyDrop<Link<S>>);

impl<S: Tenant> Sole<S> {
    /// Adds the borrows that (3) asks for.
    #[inline]
    fn recount(block: Address<S>, missing: u64) -> Self {
        let sole = Self(ManuallyDrop::new(Link(block)));
        sole.block().counts.fetch_add(missing, Ordering::Relaxed);
        sole
    }

    #[inline]
    pub(super) fn context(&self) -> Option<&S::Context> {
        // SAFETY: this is a `Sole`.
        unsafe { self.address().contents() }.map(|contents| &contents.context)
    }

    fn into_link(self) -> Link<S> {
        ManuallyDrop::into_inner(self.0)
    }

    /// Empties the cells and the chunks.
    ///
    /// # Safety
    /// The scope has contents and no claim, and its nodes have all been released.
    #[inline(always)]
    unsafe fn reset(&mut self) {
        let (address, block) = (self.address(), self.block());
        block.stack.clear();
        // SAFETY: (4), (5), and the caller's promise.
        unsafe {
            let blank = || address.contents().unwrap_unchecked().shelf.index.table.blank();
            block.pages.reset(address.directory(), address.end(), blank);
            block.bump.with_mut(|bump| (*bump).reset());
        }
    }

    /// Fails if the block is stale, if a link to it is left, or if its finish has yet to be told.
    /// As unsafe as [`reset`](Self::reset).
    #[inline]
    pub(super) unsafe fn rest(mut self) -> Result<Idle<S>, Self> {
        // A link that is made after this test comes from `Listed`, which marks the block stale.
        if self.block().counts() & !BORROWS != UNSHARED & !BORROWS {
            return Err(self);
        }
        // SAFETY: the caller's promise.
        unsafe { self.reset() };
        if !self.state().rest() {
            return Err(self);
        }
        let idle = Idle(self.address());
        // SAFETY: it is the `Idle`'s now. Whoever marks the block stale takes only its contents.
        drop(idle.block().parent.with_mut(|parent| unsafe { (*parent).take() }));
        Ok(idle)
    }

    /// Ends the block for good. Also returns whether this was the first to mark it stale.
    /// As unsafe as [`reset`](Self::reset).
    #[cold]
    pub(super) unsafe fn retire(mut self) -> (S::Context, bool) {
        let was_stale = self.state().mark_stale().is_stale();
        // SAFETY: (4), (5), and the caller's promise.
        let (Contents { shelf, context }, parent) = unsafe {
            self.reset();
            let block = self.block();
            block.bump.with_mut(|bump| (*bump).clear());
            let contents =
                block.contents.with_mut(|contents| (*contents).take().unwrap_unchecked());
            (contents, block.parent.with_mut(|parent| (*parent).take()))
        };
        drop((shelf, parent, self.into_link()));
        (context, !was_stale)
    }
}

impl<S: Tenant> Deref for Sole<S> {
    type Target = Link<S>;

    #[inline(always)]
    fn deref(&self) -> &Link<S> {
        &self.0
    }
}

/// A block that holds no scope.
#[repr(transparent)]
pub(crate) struct Idle<S: Tenant>(pub(super) Address<S>);

impl<S: Tenant> Idle<S> {
    #[inline]
    pub(super) fn block(&self) -> &Block<S> {
        // SAFETY: (1).
        unsafe { self.0.block() }
    }

    #[inline]
    pub(crate) fn owner(&self) -> &S::Owner {
        &self.block().owner
    }

    #[inline]
    pub(crate) fn tenant_mut(&mut self) -> &mut S {
        // SAFETY: an idle block has no link, and `Listed` does not reach the tenant.
        self.block().tenant.with_mut(|tenant| unsafe { &mut *tenant })
    }

    /// `None` if the block has gone stale.
    #[inline]
    pub(crate) fn open(self, parent: Option<&Link<S>>) -> Option<Handle<S>> {
        if let Some(parent) = parent {
            // SAFETY: it is the `Idle`'s, and empty.
            self.block().parent.with_mut(|place| unsafe { place.write(Some(parent.clone())) });
        }
        self.block().state.open().then(|| Handle::first(ManuallyDrop::new(self).0))
    }

    /// Ends the block for good. Returns its context if this was the first to mark it stale.
    pub(crate) fn retire(self) -> Option<S::Context> {
        // SAFETY: this keeps the block.
        unsafe { evict(self.0, self.block().state.mark_stale()) }
    }
}

impl<S: Tenant> Drop for Idle<S> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: (1).
        unsafe { self.0.unlink() };
    }
}

/// # Safety
/// The caller has just marked the block stale, and saw `before`.
unsafe fn evict<S: Tenant>(block: Address<S>, before: Seen) -> Option<S::Context> {
    // SAFETY: (4).
    let take = || unsafe { block.block().contents.with_mut(|contents| (*contents).take()) };
    (before.is_idle() && !before.is_stale()).then(take)?.map(|contents| contents.context)
}

/// The way by which a swap, or the container's close, finds a block whatever scope it holds.
pub(crate) struct Listed<S: Tenant>(Address<S>);

/// What a block held when it was marked stale.
#[must_use]
pub(crate) enum Marked<S: Tenant> {
    /// A scope that has yet to finish its close, and will then see the mark.
    Scope(Link<S>),
    /// None, or one that has finished. With the context, if the block was idle.
    Nothing(Option<S::Context>),
    /// It was stale already, and has finished.
    Again,
}

impl<S: Tenant> Listed<S> {
    fn state(&self) -> &State {
        // SAFETY: (1).
        &unsafe { self.0.block() }.state
    }

    pub(crate) fn is_open(&self) -> bool {
        self.state().is_open()
    }

    pub(crate) fn mark_stale(&self) -> Marked<S> {
        let before = self.state().mark_stale();
        // SAFETY: (1). A stale block holds no later scope, so the link is to this one.
        unsafe {
            match (before.is_finished(), before.is_stale()) {
                (false, _) => Marked::Scope(Link::clone(&ManuallyDrop::new(Link(self.0)))),
                (true, false) => Marked::Nothing(evict(self.0, before)),
                (true, true) => Marked::Again,
            }
        }
    }
}

impl<S: Tenant> Drop for Listed<S> {
    fn drop(&mut self) {
        // A block that is not stale counts on this link being there.
        if self.state().load().is_stale() {
            // SAFETY: (1).
            unsafe { self.0.unlink() };
        }
    }
}
