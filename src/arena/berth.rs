//! Where paused work lies. Whoever takes it out may work on it, while its first owner keeps a ticket.
//!
//! 1. The work has one [`Held`] and one [`Ticket`]. It belongs to the `Held`, and once that has gone
//!    to the ticket. The second of the two to go drops it.
//! 2. A berth is null, or [`MISSED`], or is a `Held`.

use super::spares;
use crate::sync::{AtomicBool, AtomicPtr, Ordering, UnsafeCell, replace_unshared};
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};

/// The berth is empty, and someone has come for the work.
const MISSED: usize = 1;

struct Shared<W> {
    is_one_gone: AtomicBool,
    is_abandoned: AtomicBool,
    work: UnsafeCell<ManuallyDrop<W>>,
}

/// What a `Held` and its ticket both are.
struct Half<W>(NonNull<Shared<W>>, PhantomData<W>);

// SAFETY: (1) gives the work one user at a time.
unsafe impl<W: Send> Send for Half<W> {}
// SAFETY: a shared `Half` reaches only the flag.
unsafe impl<W: Send> Sync for Half<W> {}

impl<W> Half<W> {
    #[inline]
    fn shared(&self) -> &Shared<W> {
        // SAFETY: (1).
        unsafe { self.0.as_ref() }
    }

    #[inline]
    fn is_last(&self) -> bool {
        // Pairs with the exchange in `drop`.
        self.shared().is_one_gone.load(Ordering::Acquire)
    }

    /// # Safety
    /// The other half has gone.
    #[inline(always)]
    unsafe fn into_work(self) -> W {
        let this = ManuallyDrop::new(self);
        // SAFETY: the caller's promise.
        unsafe {
            let work = this.shared().work.with_mut(|work| work.cast::<W>().read());
            spares::give_for(this.0);
            work
        }
    }
}

impl<W> Drop for Half<W> {
    fn drop(&mut self) {
        // Pairs with itself, and with `is_last`.
        if self.shared().is_one_gone.swap(true, Ordering::AcqRel) {
            // SAFETY: just seen.
            drop(unsafe { Self(self.0, PhantomData).into_work() });
        }
    }
}

/// Shared, it gives `&W`, so it is `Sync` only if that is.
pub(crate) struct Held<W>(Half<W>, PhantomData<W>);

pub(crate) struct Ticket<W>(Half<W>);

impl<W> Held<W> {
    #[inline(always)]
    pub(crate) fn new(work: W) -> (Self, Ticket<W>) {
        let work = UnsafeCell::new(ManuallyDrop::new(work));
        let shared = spares::take_for::<Shared<W>>();
        let (is_one_gone, is_abandoned) = (AtomicBool::new(false), AtomicBool::new(false));
        // SAFETY: the memory is new.
        unsafe { shared.write(Shared { is_one_gone, is_abandoned, work }) };
        (Self(Half(shared, PhantomData), PhantomData), Ticket(Half(shared, PhantomData)))
    }

    /// Whether the ticket's owner has called [`Berth::abandon`].
    #[inline]
    pub(crate) fn is_abandoned(&self) -> bool {
        self.0.shared().is_abandoned.load(Ordering::Relaxed)
    }

    /// # Panics
    /// If the ticket is to other work.
    #[inline(always)]
    pub(crate) fn redeem(self, ticket: Ticket<W>) -> W {
        assert!(self.0.0 == ticket.0.0);
        mem::forget(ticket);
        // SAFETY: the other half has just been given up.
        unsafe { self.0.into_work() }
    }

    /// Like [`redeem`](Self::redeem), for work that has nothing left to drop.
    #[inline(always)]
    pub(crate) fn forget(self, ticket: Ticket<W>) {
        let (held, ticket) = (ManuallyDrop::new(self), ManuallyDrop::new(ticket));
        assert!(held.0.0 == ticket.0.0);
        // SAFETY: both halves have been given up.
        unsafe { spares::give_for(held.0.0) }
    }
}

impl<W> Deref for Held<W> {
    type Target = W;

    #[inline]
    fn deref(&self) -> &W {
        // SAFETY: (1).
        self.0.shared().work.with(|work| unsafe { &**work })
    }
}

impl<W> DerefMut for Held<W> {
    #[inline]
    fn deref_mut(&mut self) -> &mut W {
        // SAFETY: (1).
        self.0.shared().work.with_mut(|work| unsafe { &mut **work })
    }
}

impl<W> Ticket<W> {
    /// The work, once whoever held it has let go.
    pub(crate) fn collect(self) -> Result<W, Self> {
        // SAFETY: the test.
        if self.0.is_last() { Ok(unsafe { self.0.into_work() }) } else { Err(self) }
    }
}

pub(crate) struct Berth<W>(AtomicPtr<Shared<W>>, PhantomData<Half<W>>);

impl<W> Default for Berth<W> {
    #[inline]
    fn default() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()), PhantomData)
    }
}

impl<W> Berth<W> {
    /// # Safety
    /// `word` has just been taken out of a berth.
    #[inline]
    unsafe fn held(word: *mut Shared<W>) -> Option<Held<W>> {
        // SAFETY: (2).
        (word.addr() > MISSED)
            .then(|| Held(Half(unsafe { NonNull::new_unchecked(word) }, PhantomData), PhantomData))
    }

    /// Gives the work back if someone has come for it while it was out. Look at why, and try again.
    ///
    /// # Panics
    /// If other work lies here.
    #[inline(always)]
    pub(crate) fn put(&self, held: Held<W>) -> Result<(), Held<W>> {
        let (null, word) = (ptr::null_mut(), held.0.0.as_ptr());
        // Pairs with `take` and `take_own`.
        if self.0.compare_exchange(null, word, Ordering::Release, Ordering::Relaxed).is_ok() {
            mem::forget(held);
            return Ok(());
        }
        self.clear_missed();
        Err(held)
    }

    #[cold]
    fn clear_missed(&self) {
        // Pairs with `take` and `abandon`: the caller sees what led the other to come.
        assert!(
            self.0.swap(ptr::null_mut(), Ordering::Acquire).addr() <= MISSED,
            "one job to a berth"
        );
    }

    /// Whatever lies here. If that is nothing, the next [`put`](Self::put) hears of this call.
    pub(crate) fn take(&self) -> Option<Held<W>> {
        let mark = |word: *mut Shared<W>| match word.addr() > MISSED {
            true => ptr::null_mut(),
            false => ptr::without_provenance_mut(MISSED),
        };
        // SAFETY: it has been taken out. Pairs with `put`.
        unsafe { Self::held(self.0.update(Ordering::AcqRel, Ordering::Relaxed, mark)) }
    }

    /// Like [`take`](Self::take), but only for the ticket's own work, which is no longer wanted.
    pub(crate) fn abandon(&self, ticket: &Ticket<W>) -> Option<Held<W>> {
        let own = ticket.0.0.as_ptr();
        ticket.0.shared().is_abandoned.store(true, Ordering::Relaxed);
        let mark = |word: *mut Shared<W>| match word.is_null() {
            true => ptr::without_provenance_mut(MISSED),
            false if word == own => ptr::null_mut(),
            false => word,
        };
        // Pairs with `put`.
        let before = self.0.update(Ordering::AcqRel, Ordering::Relaxed, mark);
        (before == own).then(|| Held(Half(ticket.0.0, PhantomData), PhantomData))
    }

    /// The ticket's own work, if it lies here.
    #[inline]
    pub(crate) fn take_own(&self, ticket: &Ticket<W>) -> Option<Held<W>> {
        let (own, null) = (ticket.0.0, ptr::null_mut());
        // Pairs with `put`.
        self.0.compare_exchange(own.as_ptr(), null, Ordering::Acquire, Ordering::Relaxed).ok()?;
        Some(Held(Half(own, PhantomData), PhantomData))
    }
}

impl<W> Drop for Berth<W> {
    fn drop(&mut self) {
        // SAFETY: it has been taken out.
        drop(unsafe { Self::held(replace_unshared(&mut self.0, ptr::null_mut())) });
    }
}
