//! Cycles that show only at run time: constructors and closes that wait for each other.
//!
//! Whoever waits while it holds something lists that wait, and then follows the others' to see if
//! they lead back to it. Of two that list at once, at least one sees the other.

use super::errors;
use crate::arena::{Counted, List};
use crate::error::ResolveError;
use crate::key::{Key, SlotId};
use crate::plan::Plan;
use crate::state::trail::{self, Constructor, MAX_DEPTH};
use crate::state::{KeptWaker, Owner, Site};
use crate::sync::{AtomicBool, Ordering, per_process};
use std::ptr;
use std::task::Waker;

/// What can be held and waited for.
#[derive(Clone, Copy, PartialEq)]
enum Thing {
    /// The claim on one cell, by `Site::cell_owner` and its slot.
    Cell(usize, SlotId),
    /// Any claim that the close of this ledger waits for.
    Claims(usize),
    /// The close of this ledger.
    Close(usize),
}

struct Wait {
    holds: Vec<Thing>,
    wants: Vec<Thing>,
    path: Vec<Key>,
    /// `None` if its thread is blocked.
    waker: Option<KeptWaker>,
    /// It does not count, unless its future is polled again and so lists a new one.
    is_in_doubt: AtomicBool,
}

per_process! {
    static WAITS: List<Wait> = List::new();
}

/// A wait that is listed until this is dropped.
#[derive(Default)]
pub(crate) struct Listed(Option<Counted<Wait>>);

impl Drop for Listed {
    fn drop(&mut self) {
        self.0.take().map(|wait| WAITS.remove(wait));
    }
}

impl Listed {
    /// Takes the wait off the list. Returns whether someone has doubted it.
    pub(crate) fn lapse(&mut self) -> Doubted {
        let listed = std::mem::take(self);
        Doubted(listed.0.as_ref().is_some_and(|wait| wait.is_in_doubt.load(Ordering::Relaxed)))
    }
}

/// The caller's last wait was thought to be part of a cycle, and it was woken to see if it still waits.
#[derive(Clone, Copy, Default)]
pub(crate) struct Doubted(bool);

/// A cycle of waits, with its path.
enum Cycle {
    /// The caller holds what it wants.
    Own(Vec<Key>),
    WithOthers(Vec<Key>),
}

fn held_by(constructors: &[Constructor], closes: &[usize]) -> Vec<Thing> {
    let claims = constructors
        .iter()
        .flat_map(|it| [Thing::Cell(it.holder.cell, it.building), Thing::Claims(it.holder.ledger)]);
    claims.chain(closes.iter().copied().map(Thing::Close)).collect()
}

/// The keys through this plan's `constructors`, and on from `asked` to `slot`.
fn path_through(
    constructors: &[Constructor],
    plan: &Plan,
    asked: SlotId,
    slot: SlotId,
) -> Vec<Key> {
    // A constructor that will never end may have outlived its plan, whose address this one now has.
    let is_ours = |it: &&Constructor| {
        it.holder.plan == ptr::from_ref(plan).addr()
            && (it.asked.max(it.building) as usize) < plan.slots.len()
    };
    let legs = constructors.iter().filter(is_ours).map(|it| (it.asked, it.building));
    legs.chain([(asked, slot)]).flat_map(|(from, to)| errors::path(plan, from, to)).collect()
}

fn list(ours: Wait, doubted: Doubted) -> Result<Listed, Cycle> {
    let is_ours = |wants: &[Thing], holds: &[Thing]| wants.iter().any(|it| holds.contains(it));
    if is_ours(&ours.wants, &ours.holds) {
        return Err(Cycle::Own(ours.path));
    }
    let listed = Listed(Some(WAITS.push(ours)));
    let ours = listed.0.as_ref().expect("it has just been listed");
    let counts =
        |it: &Counted<Wait>| !ptr::eq(&**it, &**ours) && !it.is_in_doubt.load(Ordering::Relaxed);
    let mut others = Vec::from_iter(WAITS.iter().filter(counts));
    let mut chains = vec![(vec![ours.clone()], ours.path.clone())];
    while let Some((chain, path)) = chains.pop() {
        let wants = &chain.last().expect("a wait").wants;
        if !is_ours(wants, &ours.holds) {
            for next in others.extract_if(.., |other| is_ours(wants, &other.holds)) {
                let onward = next.path.iter().skip_while(|&key| Some(key) != path.last()).skip(1);
                let path = path.iter().chain(onward).cloned().collect();
                chains.push((chain.iter().cloned().chain([next]).collect(), path));
            }
            continue;
        }
        // A future may have been polled once and set aside, so each is asked if it still waits. The
        // last to answer finds the cycle again. A thread that blocks cannot wait for that.
        let futures = Vec::from_iter(chain[1..].iter().filter(|wait| wait.waker.is_some()));
        if doubted.0 || ours.waker.is_none() || futures.is_empty() {
            return Err(Cycle::WithOthers(path));
        }
        futures.iter().for_each(|wait| wait.is_in_doubt.store(true, Ordering::Relaxed));
        futures.iter().flat_map(|wait| &wait.waker).for_each(KeptWaker::wake);
    }
    Ok(listed)
}

/// Records that this thread's constructors and closes wait for `slot`, unless that is a cycle.
pub(super) fn wait_for_slot(
    site: Site<'_>,
    (asked, slot): (SlotId, SlotId),
    waker: Option<&Waker>,
    doubted: Doubted,
) -> Result<Listed, ResolveError> {
    let (constructors, closes) = (trail::constructors(), trail::closes().unwrap_or_default());
    if constructors.is_empty() && closes.is_empty() || site.cell_owner(slot) == 0 {
        return Ok(Listed::default());
    }
    let wait = Wait {
        holds: held_by(&constructors, &closes),
        wants: vec![Thing::Cell(site.cell_owner(slot), slot)],
        path: path_through(&constructors, site.plan(), asked, slot),
        waker: waker.map(KeptWaker::of),
        is_in_doubt: AtomicBool::new(false),
    };
    list(wait, doubted).map_err(|(Cycle::Own(path) | Cycle::WithOthers(path))| errors::cycle(path))
}

/// Why a close must not wait.
pub(crate) enum Deadlock {
    /// It was called from one of the constructors or closes that it would wait for.
    Within,
    /// One of those waits for its caller.
    Cycle,
}

/// Records that the close of `closing` waits: for all of `child` if there is one, or else for its
/// own claims. The close is on the trail.
pub(crate) fn wait_in_close(
    closing: &Owner,
    child: Option<&Owner>,
    waker: &Waker,
    doubted: Doubted,
) -> Result<Listed, Deadlock> {
    let (constructors, own) = (trail::constructors(), closing.ledger().address());
    let mut closes = trail::closes().ok_or(Deadlock::Within)?;
    closes.retain(|&ledger| ledger != own);
    if constructors.is_empty() && closes.is_empty() {
        return Ok(Listed::default());
    }
    let mut wants = Vec::from_iter(child.is_none().then_some(Thing::Claims(own)));
    let mut below = Vec::from_iter(child.cloned());
    while let Some(owner) = below.pop() {
        wants.extend([Thing::Claims, Thing::Close].map(|thing| thing(owner.ledger().address())));
        below.extend(owner.children());
    }
    let (holds, waker) = (held_by(&constructors, &closes), Some(KeptWaker::of(waker)));
    let wait = Wait { holds, wants, path: Vec::new(), waker, is_in_doubt: AtomicBool::new(false) };
    list(wait, doubted).map_err(|cycle| match cycle {
        Cycle::Own(_) => Deadlock::Within,
        Cycle::WithOthers(_) => Deadlock::Cycle,
    })
}

/// Recursion through new scopes or new transients meets no claim, so only depth gives it away.
#[cold]
pub(super) fn too_deep(plan: &Plan, asked: SlotId) -> ResolveError {
    let constructors = trail::constructors();
    let is_same =
        |it: &Constructor| it.holder.plan == ptr::from_ref(plan).addr() && it.asked == asked;
    match constructors.iter().rposition(is_same) {
        Some(start) => errors::cycle(path_through(&constructors[start..], plan, asked, asked)),
        None => errors::too_deep(path_through(&constructors, plan, asked, asked), MAX_DEPTH),
    }
}
