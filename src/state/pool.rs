//! Idle blocks: two batches on each thread, and behind those a depot in each container.
//!
//! With two, a thread whose scopes come and go at the edge of a batch does not trade at every one.

use super::owners::{Root, ScopeHandle, ScopeLink, ScopeState};
use super::version::BlockUse;
use crate::arena::{Batch, Idle};
use crate::sync::per_thread;
use std::cell::Cell;
use std::sync::Weak;

/// The blocks of a batch are all of one container.
struct Spare {
    current: Cell<Batch<ScopeState>>,
    previous: Cell<Batch<ScopeState>>,
}

per_thread! {
    static SPARE: Spare = Spare { current: Cell::new(Batch::EMPTY), previous: Cell::new(Batch::EMPTY) };
}

impl Drop for Spare {
    fn drop(&mut self) {
        [self.previous.take(), self.current.take()].into_iter().for_each(hand_in);
    }
}

#[inline]
fn is_of(batch: &Batch<ScopeState>, root: &Weak<Root>) -> bool {
    batch.owner().is_some_and(|owner| owner.ptr_eq(root))
}

/// Runs `work` on a batch of the thread's. Nothing that it does can come back here.
#[inline(always)]
fn with<R>(place: &Cell<Batch<ScopeState>>, work: impl FnOnce(&mut Batch<ScopeState>) -> R) -> R {
    let mut batch = place.take();
    let result = work(&mut batch);
    std::mem::forget(place.replace(batch));
    result
}

#[inline(always)]
pub(crate) fn put(idle: Idle<ScopeState>) {
    let mut idle = Some(idle);
    let push = |batch: &mut Batch<ScopeState>| {
        let fits = |idle: &mut Idle<_>| {
            batch.owner().is_none() || is_of(batch, idle.owner()) && !batch.is_full()
        };
        idle.take_if(fits).map(|idle| batch.push(idle))
    };
    let _ = SPARE.try_with(|spare| with(&spare.current, push));
    if let Some(idle) = idle {
        start_batch(idle);
    }
}

#[cold]
#[inline(never)]
fn start_batch(idle: Idle<ScopeState>) {
    let mut batch = Batch::EMPTY;
    batch.push(idle);
    make_current(batch);
}

fn make_current(mut batch: Batch<ScopeState>) {
    let _ = SPARE.try_with(|spare| {
        batch = spare.current.replace(std::mem::take(&mut batch));
        if batch.owner().is_some_and(|root| root.strong_count() > 0) {
            batch = spare.previous.replace(std::mem::take(&mut batch));
        }
    });
    hand_in(batch);
}

/// Frees the blocks if the depot is full.
fn hand_in(batch: Batch<ScopeState>) {
    let Some(root) = batch.owner().and_then(Weak::upgrade) else { return };
    if let Err(mut batch) = root.depot.put(batch) {
        std::iter::from_fn(|| batch.pop()).filter_map(Idle::retire).for_each(BlockUse::end_with);
    }
}

/// Opens the thread's newest idle block, if it belongs to that container and has not gone stale.
#[inline(always)]
pub(crate) fn open_spare(root: &Weak<Root>, parent: Option<&ScopeLink>) -> Option<ScopeHandle> {
    let pop = |batch: &mut Batch<ScopeState>| is_of(batch, root).then(|| batch.pop())?;
    SPARE.try_with(|spare| with(&spare.current, pop)).ok()??.open(parent)
}

/// Opens any idle block of that container that this thread or the depot has.
pub(super) fn open_any(
    root: &Root,
    address: &Weak<Root>,
    parent: Option<&ScopeLink>,
) -> Option<ScopeHandle> {
    let own = |place: fn(&Spare) -> &Cell<Batch<ScopeState>>| {
        let take =
            |batch: &mut Batch<ScopeState>| is_of(batch, address).then(|| std::mem::take(batch));
        SPARE.try_with(|spare| with(place(spare), take)).ok()?
    };
    loop {
        let mut batch = own(|it| &it.current)
            .or_else(|| own(|it| &it.previous))
            .unwrap_or_else(|| root.depot.take());
        batch.owner()?;
        if let Some(scope) = std::iter::from_fn(|| batch.pop()).find_map(|idle| idle.open(parent)) {
            if batch.owner().is_some() {
                make_current(batch);
            }
            return Some(scope);
        }
    }
}
