//! A scope's once-cells. They come in pages, so a scope pays only for those near the ones it uses.
//! Every transition of a cell is here.
//!
//! ```text
//! NO_PAGE ──its page is added──► EMPTY ──a guest claims it──► CLAIMED ──► a node
//!                                  │  ◄──the guest gives up───┘             ▲
//!                                  └──the lead, which has named it──────────┘
//! ```
//!
//! 1. A directory has an entry for each page of its table. That is the table's blank page, one of
//!    the scope's own, or a page of its shelf. All of them outlive every reader.
//! 2. A node in a cell has the type of that cell's step, and is lent by the scope or the shelf.
//! 3. A cell that has a node keeps one until nobody can read it. [`At::NOWHERE`] never has one.

use super::node::{Header, NodeRef};
use super::room::{Bump, Extent};
use super::spares;
use crate::sync::{AtomicPtr, AtomicU32, Ordering, UnsafeCell};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

pub(super) const PAGE_CELLS: u32 = 16;

const EMPTY: usize = 0;
const CLAIMED: usize = 1;
/// In every cell of the blank page, so that reading a cell needs no test for its page.
const NO_PAGE: usize = 2;

/// The place of a cell.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct At {
    page: u32,
    cell: u32,
}

impl At {
    /// For a slot that has no cell.
    pub(super) const NOWHERE: Self = Self::new(0);

    #[inline]
    pub(super) const fn new(number: u32) -> Self {
        Self { page: number / PAGE_CELLS, cell: number % PAGE_CELLS }
    }

    pub(super) fn number(self) -> u32 {
        self.page * PAGE_CELLS + self.cell
    }
}

#[repr(transparent)]
pub(super) struct Cell(AtomicPtr<Header>);

/// What a cell held when it was read.
#[derive(Clone, Copy)]
pub(super) struct Content<'a>(*mut Header, PhantomData<&'a Cell>);

impl<'a> Content<'a> {
    #[inline(always)]
    pub(super) fn node(self) -> Option<NodeRef<'a>> {
        // SAFETY: (3), and it is none of the three marks.
        (self.0.addr() > NO_PAGE)
            .then(|| NodeRef(unsafe { NonNull::new_unchecked(self.0) }, PhantomData))
    }

    #[inline]
    pub(super) fn is_empty(self) -> bool {
        self.0.addr() == EMPTY
    }

    pub(super) fn is_claimed(self) -> bool {
        self.0.addr() == CLAIMED
    }

    #[inline]
    pub(super) fn has_no_page(self) -> bool {
        self.0.addr() == NO_PAGE
    }
}

impl Cell {
    #[inline(always)]
    pub(super) fn read(&self) -> Content<'_> {
        // Pairs with `fill` and `fill_if_empty`.
        Content(self.0.load(Ordering::Acquire), PhantomData)
    }

    /// For a guest. False unless the cell was empty.
    pub(super) fn claim(&self) -> bool {
        let (empty, claimed) = (ptr::null_mut(), ptr::without_provenance_mut(CLAIMED));
        // Pairs with `unclaim`: one attempt at a constructor ends before the next begins.
        self.0.compare_exchange(empty, claimed, Ordering::Acquire, Ordering::Relaxed).is_ok()
    }

    /// For the holder of the cell's claim, or of the right to replace its node.
    pub(super) fn unclaim(&self) {
        if self.0.load(Ordering::Relaxed).addr() == CLAIMED {
            // Pairs with `claim`.
            self.0.store(ptr::null_mut(), Ordering::Release);
        }
    }

    /// # Safety
    /// The caller alone may fill the cell, which is not on the blank page. The node keeps (2).
    #[inline(always)]
    pub(super) unsafe fn fill(&self, node: NonNull<Header>) {
        // Pairs with `read`.
        self.0.store(node.as_ptr(), Ordering::Release);
    }

    /// # Safety
    /// The node keeps (2).
    pub(super) unsafe fn fill_if_empty(&self, node: NonNull<Header>) -> bool {
        // Pairs with `read`.
        let (null, node) = (ptr::null_mut(), node.as_ptr());
        self.0.compare_exchange(null, node, Ordering::Release, Ordering::Relaxed).is_ok()
    }

    pub(super) fn take(&mut self) -> Option<NonNull<Header>> {
        NonNull::new(crate::sync::replace_unshared(&mut self.0, ptr::null_mut()))
    }
}

#[repr(transparent)]
pub(super) struct Page(pub(super) [Cell; PAGE_CELLS as usize]);

impl Page {
    #[inline]
    fn of(mark: usize) -> Self {
        Self(std::array::from_fn(|_| Cell(AtomicPtr::new(ptr::without_provenance_mut(mark)))))
    }

    #[inline]
    pub(super) fn empty() -> Self {
        Self::of(EMPTY)
    }

    pub(super) fn blank() -> Self {
        Self::of(NO_PAGE)
    }
}

/// The first page is made of these.
pub(super) type Quarter = [Cell; PAGE_CELLS as usize / 4];

/// # Safety
/// From `first` to `end` there are one or more [`Quarter`]s, which nobody else can reach.
#[inline]
pub(super) unsafe fn empty_first_page(first: *mut Page, end: *mut u8) {
    for quarter in (0..4).map(|number| first.cast::<Quarter>().wrapping_add(number)) {
        // SAFETY: the caller's promise.
        unsafe { quarter.write(std::array::from_fn(|_| Cell(AtomicPtr::new(ptr::null_mut())))) };
        if quarter.wrapping_add(1).cast() == end {
            break;
        }
    }
}

/// A page beyond the first, with the number of the one that was added before it, or zero.
#[repr(C)]
struct AddedPage {
    page: Page,
    previous: u32,
}

pub(super) type Entry = AtomicPtr<Page>;

/// Each method needs a place that comes from the directory's own table.
#[derive(Clone, Copy)]
pub(super) struct Directory<'a>(NonNull<Entry>, PhantomData<&'a Entry>);

impl<'a> Directory<'a> {
    /// # Safety
    /// The entries at `first` keep (1) for `'a`.
    #[inline(always)]
    pub(super) unsafe fn new(first: NonNull<Entry>) -> Self {
        Self(first, PhantomData)
    }

    #[inline(always)]
    unsafe fn entry(self, page: u32) -> &'a Entry {
        // SAFETY: (1).
        unsafe { self.0.add(page as usize).as_ref() }
    }

    #[inline(always)]
    pub(super) unsafe fn cell(self, at: At) -> &'a Cell {
        // SAFETY: (1). Pairs with the exchange in `install`.
        unsafe {
            &*self.entry(at.page).load(Ordering::Acquire).cast::<Cell>().add(at.cell as usize)
        }
    }

    #[inline(always)]
    pub(super) unsafe fn get(self, at: At) -> Option<NodeRef<'a>> {
        // SAFETY: the caller's promise.
        unsafe { self.cell(at) }.read().node()
    }

    /// Makes `memory` the cell's page. False if someone else has added one.
    #[inline]
    unsafe fn install(self, at: At, blank: &Page, memory: *mut AddedPage) -> bool {
        // SAFETY: the caller's promise, and the memory is unused.
        unsafe {
            (&raw mut (*memory).page).write(Page::empty());
            let (blank, entry) = (ptr::from_ref(blank).cast_mut(), self.entry(at.page));
            // Pairs with the load in `cell`, which the loser then finds to be up to date.
            entry
                .compare_exchange(blank, memory.cast(), Ordering::Release, Ordering::Relaxed)
                .is_ok()
        }
    }
}

/// The pages that one scope has added. The first page has the cells that most requests use, so it is
/// part of the block, and only as long as it needs to be.
pub(super) struct Pages {
    /// The last that the lead has added. They lie in the scope's chunks.
    of_lead: UnsafeCell<u32>,
    /// The last that a guest has added. They come from the spares.
    of_guests: AtomicU32,
}

impl Pages {
    pub(super) fn new() -> Self {
        Self { of_lead: UnsafeCell::new(0), of_guests: AtomicU32::new(0) }
    }

    /// # Safety
    /// The caller is the lead, with no room reserved. The rest is all of this scope.
    #[inline]
    pub(super) unsafe fn add_as_lead(
        &self,
        (directory, blank): (Directory<'_>, &Page),
        at: At,
        bump: &mut Bump,
        first_chunk: usize,
    ) {
        let extent = const { Extent::new(0, size_of::<AddedPage>(), align_of::<AddedPage>()) };
        let room = bump.reserve(&extent, || first_chunk);
        let memory = room.value.cast::<AddedPage>();
        assert!(!room.is_lone, "a page fits in a chunk");
        // SAFETY: the caller's promise.
        unsafe {
            if directory.install(at, blank, memory) {
                bump.commit(room.value.add(extent.size));
                (*memory).previous = self.of_lead.with_mut(|last| last.replace(at.page));
            }
        }
    }

    /// # Safety
    /// The caller is an obstacle to the close. The rest is all of this scope.
    pub(super) unsafe fn add_as_guest(&self, (directory, blank): (Directory<'_>, &Page), at: At) {
        let memory = spares::take_for::<AddedPage>();
        // SAFETY: the caller's promise. Nobody reads `previous` while there is an obstacle.
        unsafe {
            match directory.install(at, blank, memory.as_ptr()) {
                true => {
                    (*memory.as_ptr()).previous = self.of_guests.swap(at.page, Ordering::Relaxed)
                }
                false => spares::give_for(memory),
            }
        }
    }

    /// Empties every cell of the scope's own. The first page reaches as far as `end`.
    ///
    /// # Safety
    /// Nobody else can reach the cells. The rest is all of this scope.
    #[inline]
    pub(super) unsafe fn reset<'a>(
        &self,
        directory: Directory<'_>,
        end: *mut u8,
        blank: impl Fn() -> &'a Page,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            empty_first_page(directory.entry(0).load(Ordering::Relaxed), end);
            let remove = |page: u32| {
                let entry = directory.entry(page);
                let added = entry.load(Ordering::Relaxed).cast::<AddedPage>();
                entry.store(ptr::from_ref(blank()).cast_mut(), Ordering::Relaxed);
                (NonNull::new_unchecked(added), (*added).previous)
            };
            self.of_lead.with_mut(|last| {
                while *last != 0 {
                    *last = remove(*last).1;
                }
            });
            self.free_those_of_guests(remove);
        }
    }

    /// For a block that is being freed. It may have gone idle with pages and no instance.
    ///
    /// # Safety
    /// As for [`reset`](Self::reset).
    pub(super) unsafe fn free(&self, directory: Directory<'_>) {
        // SAFETY: the caller's promise.
        unsafe {
            self.free_those_of_guests(|page| {
                let added = directory.entry(page).load(Ordering::Relaxed).cast::<AddedPage>();
                (NonNull::new_unchecked(added), (*added).previous)
            });
        }
    }

    #[inline]
    unsafe fn free_those_of_guests(&self, remove: impl Fn(u32) -> (NonNull<AddedPage>, u32)) {
        while let last @ 1.. = self.of_guests.load(Ordering::Relaxed) {
            let (page, previous) = remove(last);
            self.of_guests.store(previous, Ordering::Relaxed);
            // SAFETY: a guest took it from the spares, and nothing reads it again.
            unsafe { spares::give_for(page) };
        }
    }
}
