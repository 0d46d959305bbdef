//! The constructors that are running on this thread, innermost last.
//!
//! 1. [`INNERMOST`] is null, or points to a frame on this thread's stack. A frame unlinks itself
//!    before `enter` returns or unwinds.
#![allow(unsafe_code)]

use super::errors;
use crate::error::ResolveError;
use crate::key::{Key, SlotId};
use crate::state::Site;
use crate::sync::per_thread;
use std::cell::Cell;
use std::ptr;

/// How many resolves may run inside each other's constructors. They fit a 2 MiB stack unoptimised.
const MAX_DEPTH: u32 = 64;

per_thread! {
    static INNERMOST: Cell<*const Frame<'static>> = Cell::new(ptr::null());
}

pub(super) struct Frame<'a> {
    pub(super) site: Site<'a>,
    pub(super) asked: SlotId,
    building: Cell<SlotId>,
    outer: *const Frame<'static>,
}

impl Frame<'_> {
    #[inline]
    pub(super) fn set_building(&self, slot: SlotId) {
        self.building.set(slot);
    }
}

struct Unlink(*const Frame<'static>);

impl Drop for Unlink {
    #[inline]
    fn drop(&mut self) {
        let _ = INNERMOST.try_with(|innermost| innermost.set(self.0));
    }
}

#[inline]
fn innermost() -> *const Frame<'static> {
    INNERMOST.try_with(Cell::get).unwrap_or(ptr::null())
}

#[inline]
pub(crate) fn is_constructing() -> bool {
    !innermost().is_null()
}

#[inline(always)]
pub(super) fn enter<R>(
    site: Site<'_>,
    asked: SlotId,
    building: SlotId,
    work: impl FnOnce(&Frame<'_>) -> Result<R, ResolveError>,
) -> Result<R, ResolveError> {
    enter_unchecked(site, asked, building, |frame| {
        if !frame.outer.is_null() {
            frame.check_depth()?;
        }
        work(frame)
    })
}

#[inline(always)]
pub(super) fn enter_unchecked<R>(
    site: Site<'_>,
    asked: SlotId,
    building: SlotId,
    work: impl FnOnce(&Frame<'_>) -> R,
) -> R {
    let frame = Frame { site, asked, building: Cell::new(building), outer: innermost() };
    let _unlink = Unlink(frame.outer);
    let _ = INNERMOST.try_with(|innermost| innermost.set(ptr::from_ref(&frame).cast()));
    work(&frame)
}

/// Shows `look` this thread's frames, outermost first.
fn with_frames<R>(look: impl FnOnce(&[&Frame<'_>]) -> R) -> R {
    // SAFETY: (1). Every frame belongs to a caller of this function, so it outlives `look`.
    let follow = |frame: *const Frame<'static>| unsafe { frame.as_ref() };
    let mut frames: Vec<&Frame<'_>> =
        std::iter::successors(follow(innermost()), |frame| follow(frame.outer)).collect();
    frames.reverse();
    look(&frames)
}

fn path_through(frames: &[&Frame<'_>], site: Site<'_>, asked: SlotId, slot: SlotId) -> Vec<Key> {
    let legs = frames.iter().map(|frame| (frame.site, frame.asked, frame.building.get()));
    (legs.chain([(site, asked, slot)]))
        .flat_map(|(site, from, to)| errors::path(site.plan(), from, to))
        .collect()
}

impl Frame<'_> {
    /// Recursion through new scopes or new transients meets no claim, so only depth gives it away.
    #[cold]
    fn check_depth(&self) -> Result<(), ResolveError> {
        let Self { site, asked, .. } = *self;
        with_frames(|frames| {
            let outer = &frames[..frames.len().saturating_sub(1)];
            if outer.len() < MAX_DEPTH as usize {
                return Ok(());
            }
            let is_same = |frame: &&Frame<'_>| {
                ptr::eq(frame.site.plan(), site.plan()) && frame.asked == asked
            };
            Err(match outer.iter().rposition(is_same) {
                Some(start) => errors::cycle(path_through(&outer[start..], site, asked, asked)),
                None => errors::too_deep(
                    path_through(outer, site, asked, self.building.get()),
                    MAX_DEPTH,
                ),
            })
        })
    }
}

/// The cells that this thread's constructors are filling, and the path through them to `slot`.
pub(super) fn held_cells(
    site: Site<'_>,
    asked: SlotId,
    slot: SlotId,
) -> Option<(Vec<usize>, Vec<Key>)> {
    with_frames(|frames| {
        let cells = frames.iter().map(|frame| frame.site.cell_address(frame.building.get()));
        (!frames.is_empty()).then(|| (cells.collect(), path_through(frames, site, asked, slot)))
    })
}
