//! `in_place_of`: one registration takes another's place under the keys that both answer.

use super::directory::Directory;
use super::mistakes::mistake;
use crate::error::{Mistake, MistakeKind, join};
use crate::key::{Key, SlotId};
use crate::register::{Entry, Role, Tier};
use crate::sync::Map;

/// A stand-in that has been put in place, and its slots that took one over.
pub(super) struct Placed(SlotId, Vec<SlotId>);

/// Runs before tiers are compared, so that a stand-in fares as the original would have.
pub(super) fn place(
    entries: &mut [Entry],
    directory: &mut Directory,
    mistakes: &mut Vec<Mistake>,
) -> Vec<Placed> {
    let (mut placed, mut taken) = (Vec::new(), Map::<Key, SlotId>::default());
    for slot in 0..entries.len() as SlotId {
        let Some(target) = entries[slot as usize].target() else { continue };
        let earlier = taken.get(&target).map(|&earlier| &entries[earlier as usize]);
        match originals(entries, directory, slot, &target, earlier) {
            Ok(originals) => {
                placed.push(Placed(slot, take_over(entries, directory, slot, &originals)));
                taken.insert(target, slot);
            }
            Err(mistake) => {
                mistakes.push(mistake);
                withdraw(entries, directory, slot);
            }
        }
    }
    for entry in entries.iter_mut().filter(|entry| entry.role == Role::Decorator) {
        if taken.contains_key(&entry.key) && directory.find_key(&entry.key).is_empty() {
            entry.displace();
        }
    }
    placed
}

/// A stand-in that has lost every place that it took would miss in silence.
pub(super) fn check_in_use(entries: &[Entry], placed: &[Placed], mistakes: &mut Vec<Mistake>) {
    for Placed(slot, places) in placed {
        let entry = &entries[*slot as usize];
        let is_unused = places.iter().all(|&place| entries[place as usize].displaced);
        if let Some(target) = entry.target().filter(|_| is_unused) {
            let message = format!(
                "{entry} is in place of {target}, which yields to another registration under every \
                 trait that both provide. Name that one in `in_place_of`"
            );
            mistakes.push(mistake(MistakeKind::NothingToReplace, &[entry], message));
        }
    }
}

/// A registration's own slot, then those of its interfaces.
fn slots_of(entries: &[Entry], service: SlotId) -> impl Iterator<Item = SlotId> + use<> {
    let after = entries[service as usize + 1..].iter();
    service..=service + after.take_while(|entry| entry.role == Role::Interface).count() as SlotId
}

/// The registrations of `target`: one, with any that it outranks.
fn originals(
    entries: &[Entry],
    directory: &Directory,
    slot: SlotId,
    target: &Key,
    earlier: Option<&Entry>,
) -> Result<Vec<SlotId>, Mistake> {
    use MistakeKind::{Ambiguous, Duplicate, NothingToReplace, Unsupported};
    let at = |slot: SlotId| &entries[slot as usize];
    let entry = at(slot);
    let refuse = |kind, others: &[&Entry], rest: String| {
        let message = format!("{entry} is in place of {target}, {rest}");
        Err(mistake(kind, &[&[entry], others].concat(), message))
    };
    if entry.role == Role::Decorator {
        let advice = "cannot use `in_place_of`. Call it on the service that it wraps";
        return Err(entry.unsupported(advice));
    }
    if entry.tier != Tier::Normal {
        let rest =
            "so it cannot also be a default or a replacement. Remove `as_default` or `replacing`";
        return refuse(Unsupported, &[], rest.into());
    }
    if let Some(earlier) = earlier {
        return refuse(Duplicate, &[earlier], format!("and so is {earlier}. Remove one of them"));
    }

    let own = Vec::from_iter(slots_of(entries, slot));
    let mut found = directory.find_key(target).to_vec();
    found.retain(|other| !own.contains(other));
    let is_answered = !found.is_empty();
    found.retain(|&other| at(other).role != Role::Interface);
    // Those that stand in for their own type are rivals, and are reported in their turn.
    found.retain(|&other| at(other).target().as_ref() != Some(target));
    let top = found.iter().map(|&other| at(other).tier).max();
    let winners =
        Vec::from_iter(found.iter().map(|&other| at(other)).filter(|it| Some(it.tier) == top));
    let keys = |service| slots_of(entries, service).map(|slot| &at(slot).key);
    let has_common_key =
        found.iter().flat_map(|&other| keys(other)).any(|key| keys(slot).any(|own| own == key));

    let (kind, rest) = match winners[..] {
        [] if is_answered && target.type_name().starts_with("dyn ") => (
            Unsupported,
            "which is a trait. Name the type that provides it, or use `replacing` to replace them all".into(),
        ),
        [] => (
            NothingToReplace,
            "which is not registered. Check the type, and give both the same name if it has one".into(),
        ),
        [original] if original.role == Role::Input => {
            (Unsupported, "which is an input. Give each scope a test value with `provide`".into())
        }
        [original] if original.in_place_of.is_some() => {
            (Unsupported, format!("but {original} is in place of another. Keep one of the two"))
        }
        [original] if !has_common_key => (
            NothingToReplace,
            format!(
                "but provides no trait that {original} does. \
                 Add `.provides(interface!(dyn Trait))` for each trait to take over"
            ),
        ),
        [_] => return Ok(found),
        _ => {
            let origins = Vec::from_iter(winners.iter().map(|it| it.origin()));
            let origins = join(&origins, "; ");
            (Ambiguous, format!("of which there are several ({origins}). Tell them apart with `named`"))
        }
    };
    refuse(kind, &winners, rest)
}

/// Returns the slots of `stand_in` that have taken a place.
fn take_over(
    entries: &mut [Entry],
    directory: &mut Directory,
    stand_in: SlotId,
    originals: &[SlotId],
) -> Vec<SlotId> {
    let old = Vec::from_iter(originals.iter().flat_map(|&service| slots_of(entries, service)));
    let (mut places, mut vacated) = (Vec::new(), Vec::new());
    for new in slots_of(entries, stand_in) {
        let key = entries[new as usize].key.clone();
        let same =
            Vec::from_iter(old.iter().copied().filter(|&it| entries[it as usize].key == key));
        let Some(&first) = same.first() else { continue };
        let top = same.iter().map(|&it| entries[it as usize].tier).max().unwrap_or(Tier::Normal);
        let is_member = entries[first as usize].listed || entries[first as usize].inner.is_some();
        let entry = &mut entries[new as usize];
        // An original that only replaced its own type left the other members of a list alone.
        entry.tier = if originals.len() > 1 { top.min(Tier::Normal) } else { top };
        entry.listed |= is_member;
        directory.group_mut(&key).replace(first, new);
        places.push(new);
        vacated.extend(same);
    }
    // Where the stand-in has the original's own type, the other interfaces will come to show it.
    let has_same_type = vacated.contains(&originals[0]);
    for slot in if has_same_type { vacated } else { old } {
        remove(entries, directory, slot);
    }
    places
}

/// Keeps a stand-in that is a mistake from causing further ones, such as an ambiguity.
fn withdraw(entries: &mut [Entry], directory: &mut Directory, stand_in: SlotId) {
    entries[stand_in as usize].tier = Tier::Normal;
    for slot in slots_of(entries, stand_in) {
        let rivals = directory.find_key(&entries[slot as usize].key);
        if rivals.len() > 1 && rivals.contains(&slot) {
            remove(entries, directory, slot);
        }
    }
}

fn remove(entries: &mut [Entry], directory: &mut Directory, slot: SlotId) {
    directory.group_mut(&entries[slot as usize].key).remove(slot);
    entries[slot as usize].displace();
}
