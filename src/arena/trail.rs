//! The constructors that are running on this thread, innermost last.
//!
//! 1. [`INNERMOST`] is null, or points to an entry on this thread's stack. An entry unlinks itself
//!    before `enter` returns or unwinds.

use crate::key::SlotId;
use crate::sync::per_thread;
use std::any::Any;
use std::cell::Cell;
use std::ptr;

per_thread! {
    static INNERMOST: Cell<*const Entry<'static>> = Cell::new(ptr::null());
}

pub(crate) struct Entry<'a> {
    /// Leads to the plan.
    pub(crate) context: &'a dyn Any,
    /// With `building`, this names a cell among those of all containers.
    pub(crate) owner: usize,
    pub(crate) asked: SlotId,
    pub(crate) building: &'a Cell<SlotId>,
    outer: *const Entry<'static>,
}

struct Unlink(*const Entry<'static>);

impl Drop for Unlink {
    #[inline(always)]
    fn drop(&mut self) {
        let _ = INNERMOST.try_with(|innermost| innermost.set(self.0));
    }
}

#[inline(always)]
fn innermost() -> *const Entry<'static> {
    INNERMOST.try_with(Cell::get).unwrap_or(ptr::null())
}

#[inline(always)]
pub(crate) fn is_constructing() -> bool {
    !innermost().is_null()
}

/// Shows an entry to this thread while `work` runs.
#[inline(always)]
pub(crate) fn enter<R>(
    context: &dyn Any,
    (owner, asked, building): (usize, SlotId, &Cell<SlotId>),
    work: impl FnOnce() -> R,
) -> R {
    let entry = Entry { context, owner, asked, building, outer: innermost() };
    let _unlink = Unlink(entry.outer);
    let _ = INNERMOST.try_with(|innermost| innermost.set(ptr::from_ref(&entry).cast()));
    work()
}

/// Shows `look` this thread's entries, innermost first.
pub(crate) fn with_entries<R>(
    look: impl for<'a> FnOnce(&mut dyn Iterator<Item = &'a Entry<'a>>) -> R,
) -> R {
    // SAFETY: (1). Every entry belongs to a caller of this function, so it outlives `look`.
    let follow = |entry: *const Entry<'static>| unsafe { entry.as_ref() };
    look(&mut std::iter::successors(follow(innermost()), |entry| follow(entry.outer)))
}
