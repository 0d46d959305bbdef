//! Building many singletons ahead of use. `slots` is always in dependency order.

use super::find;
use crate::arena::{Counted, Slot, Wake};
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::state::{KeptWaker, Site};
use crate::sync::{AtomicBool, Map, Ordering};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::task::{Context, Poll};

/// The waker of one singleton's future, so that a wake polls that one and not all of them.
struct Turn {
    is_due: AtomicBool,
    task: Counted<Slot<KeptWaker>>,
}

impl Wake for Turn {
    fn wake(&self) {
        // Pairs with the exchange before a poll.
        self.is_due.swap(true, Ordering::Release);
        self.task.take().inspect(|task| task.wake());
    }
}

pub(crate) fn build_all(site: Site<'_>, slots: &[SlotId]) -> Result<(), ResolveError> {
    slots.iter().try_for_each(|&slot| find::share(site, slot).map(drop))
}

/// Starts each singleton as soon as its dependencies are built. A failure cancels the others.
/// `on_turn` hears of each before it is polled, and so knows which one a panic came from.
pub(crate) async fn build_all_async(
    site: Site<'_>,
    slots: &[SlotId],
    mut on_turn: impl FnMut(SlotId),
) -> Result<(), ResolveError> {
    let plan = site.plan();
    let mut unbuilt_inputs: Map<SlotId, usize> = Map::default();
    let mut ready = VecDeque::new();
    for &slot in slots {
        let inputs =
            plan.eager_targets(slot).filter(|input| unbuilt_inputs.contains_key(input)).count();
        unbuilt_inputs.insert(slot, inputs);
        ready.extend((inputs == 0).then_some(slot));
    }
    let task = Counted::new(Slot::default());
    let start = |slot: SlotId| {
        let turn = Counted::new(Turn { is_due: AtomicBool::new(false), task: task.clone() });
        (slot, Box::pin(find::find_async(site, slot)), turn)
    };
    let mut due: VecDeque<_> = ready.into_iter().map(start).collect();
    let mut pending: Vec<(_, _, Counted<Turn>)> = Vec::new();
    poll_fn(|cx| {
        // A poll that no wake has asked for is passed on to all of them, as it would be to one.
        let is_unasked = task.put(Counted::new(KeptWaker::of(cx.waker()))).is_some();
        let is_due = |turn: &Turn| {
            turn.is_due.load(Ordering::Relaxed) && turn.is_due.swap(false, Ordering::Acquire)
        };
        due.extend(pending.extract_if(.., |(.., turn)| is_due(turn) || is_unasked));
        while let Some((slot, mut building, turn)) = due.pop_front() {
            on_turn(slot);
            let waker = turn.clone().into_waker();
            if building
                .as_mut()
                .poll(&mut Context::from_waker(&waker))
                .map(find::Found::into_node)?
                .is_pending()
            {
                pending.push((slot, building, turn));
                continue;
            }
            for (dependent, _) in plan.dependents.of(slot).iter().filter(|(_, how)| how.is_eager())
            {
                if let Some(inputs) = unbuilt_inputs.get_mut(dependent) {
                    *inputs -= 1;
                    due.extend((*inputs == 0).then(|| start(*dependent)));
                }
            }
        }
        if pending.is_empty() { Poll::Ready(Ok(())) } else { Poll::Pending }
    })
    .await
}
