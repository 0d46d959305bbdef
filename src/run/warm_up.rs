//! Building many singletons ahead of use. `slots` is always in dependency order.

use super::find;
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::state::Site;
use crate::sync::Map;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::task::Poll;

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
    let start = |slot: SlotId| (slot, Box::pin(find::find_async(site, slot, true)));
    let mut due: VecDeque<_> = ready.into_iter().map(start).collect();
    let mut pending = VecDeque::new();
    poll_fn(|cx| {
        due.append(&mut pending);
        while let Some((slot, mut building)) = due.pop_front() {
            on_turn(slot);
            if building.as_mut().poll(cx).map(find::Found::into_node)?.is_pending() {
                pending.push_back((slot, building));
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
