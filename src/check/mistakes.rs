//! The words of each wiring mistake: what is wrong, where, and what to change.

use super::directory::Directory;
use super::lookalikes::{Lookalikes, is_other_parameter};
use crate::error::{Mistake, MistakeKind, join};
use crate::key::{How, Key, Lifetime, SlotId};
use crate::register::{Entry, Role};
use std::collections::HashSet;

pub(super) fn mistake(kind: MistakeKind, involved: &[&Entry], message: String) -> Mistake {
    Mistake {
        kind,
        services: involved.iter().map(|entry| entry.key.clone()).collect(),
        locations: involved.iter().map(|entry| entry.location).collect(),
        message,
    }
}

/// Looks through the layers of one role.
pub(super) fn innermost(entries: &[Entry], slot: SlotId, through: Role) -> &Entry {
    let mut entry = &entries[slot as usize];
    while let Some(inner) = entry.inner.filter(|_| entry.role == through) {
        entry = &entries[inner as usize];
    }
    entry
}

/// Names a member of a list by the service behind it.
pub(crate) fn list_member<'a>(entry: impl Fn(SlotId) -> &'a Entry, slot: SlotId) -> &'a Entry {
    let layers = std::iter::successors(Some(slot), |&layer| entry(layer).inner);
    entry(layers.last().unwrap_or(slot))
}

pub(super) fn missing(
    dependent: &Entry,
    key: &Key,
    directory: &Directory,
    lookalikes: &Lookalikes<'_>,
) -> Mistake {
    let is_cloned = || dependent.needs.iter().any(|it| it.how == How::Clone && it.key == *key);
    let advice = match is_other_parameter(key.type_name()) && is_cloned() {
        true => {
            "Every parameter of `cloning` but an `Arc<T>` or a `Dep<T>` is a clone of a service. \
                 For this one, use a closure without `cloning`, or a field without `clone`"
                .into()
        }
        false => lookalikes.advice(key, directory),
    };
    let message = format!("{dependent} needs {key}, which is not registered. {advice}");
    let mut missing = mistake(MistakeKind::Missing, &[dependent], message);
    missing.services.push(key.clone());
    missing
}

pub(super) fn nothing_to_decorate(decorator: &Entry) -> Mistake {
    let message =
        format!("{decorator} has nothing to wrap. Register that service, or remove the decorator");
    mistake(MistakeKind::Missing, &[decorator], message)
}

pub(super) fn nothing_to_replace(entry: &Entry) -> Mistake {
    let message = format!(
        "{entry} is a replacement, but nothing else is registered as that type or provides the \
         same trait. Check its type, name and `provides`, or remove `replacing`"
    );
    mistake(MistakeKind::NothingToReplace, &[entry], message)
}

pub(super) fn duplicate(same: &[&Entry]) -> Mistake {
    let origins: Vec<String> = same.iter().map(|entry| entry.origin()).collect();
    let message = format!(
        "{} is registered {} times ({}). Remove all but one, tell them apart with `named`, \
         mark one with `replacing` or `as_default`, or mark each with `listed`",
        same[0].key,
        same.len(),
        join(&origins, "; "),
    );
    mistake(MistakeKind::Duplicate, same, message)
}

/// Continues a sentence that starts with a key which `members` all answer.
pub(crate) fn several_answer(members: &[&Entry]) -> String {
    format!(
        "is provided by {} services: {}. Take them all as a `Vec<Dep<T>>` parameter, tell them apart with `named`, or mark a mock `replacing()`",
        members.len(),
        join(members, ", "),
    )
}

pub(super) fn ambiguous(
    dependent: &Entry,
    key: &Key,
    entries: &[Entry],
    found: &[SlotId],
) -> Mistake {
    let member = |&slot: &SlotId| list_member(|layer| &entries[layer as usize], slot);
    let mut involved: Vec<&Entry> = found.iter().map(member).collect();
    let message = format!("{dependent} needs one {key}, which {}", several_answer(&involved));
    involved.insert(0, dependent);
    mistake(MistakeKind::Ambiguous, &involved, message)
}

/// `knot` holds every service that reaches `cycle` and is reached from it.
pub(super) fn cycle(entries: &[Entry], cycle: &[SlotId], knot: &[SlotId]) -> Mistake {
    let on_cycle: HashSet<&SlotId> = cycle.iter().collect();
    let others = knot.iter().filter(|slot| !on_cycle.contains(slot));
    let involved: Vec<&Entry> =
        (cycle.iter().chain(others)).map(|&slot| &entries[slot as usize]).collect();
    let (path, others) = involved.split_at(cycle.len());
    let mut message = format!(
        "there is a dependency cycle: {} -> {}. Remove one of these dependencies, or take it as `Lazy<T>`",
        join(path, " -> "),
        path[0].key,
    );
    if !others.is_empty() {
        message += &format!(". Further cycles join these to {}", join(others, ", "));
    }
    mistake(MistakeKind::Cycle, &involved, message)
}

pub(super) fn captive(
    (holder, outer): (&Entry, Lifetime),
    (held, inner): (&Entry, Lifetime),
    how: How,
) -> Mistake {
    if holder.role == Role::Worker {
        return captive_of_worker(holder, (held, inner), how);
    }
    let (holder_key, held_key) = (&holder.key, &held.key);
    let open_scope = "open a scope for it with `ScopeFactory`";
    let (what, advice) = match (how, held.role, inner) {
        (How::Factory, ..) => (
            "a `Factory` of a transient that needs a scope,".to_owned(),
            format!("Make {holder_key} scoped, {open_scope}"),
        ),
        (_, Role::Input, _) => {
            ("the input".to_owned(), format!("Make {holder_key} scoped, {open_scope}"))
        }
        (.., Lifetime::Transient) => (
            "the transient".to_owned(),
            format!("Make {holder_key} transient, make {held_key} {outer}, take a `Factory<T>`"),
        ),
        _ => (
            format!("the {inner}"),
            format!("Make {holder_key} {inner}, make {held_key} {outer}, {open_scope}"),
        ),
    };
    let message = format!(
        "{holder} is {outer}, so it would hold captive {what} {held}. {advice}, or use `Rules::Elevate`"
    );
    mistake(MistakeKind::Captive, &[holder, held], message)
}

/// `holder` takes `target`, which is the ordinary scoped service `held` or leads to it.
pub(super) fn captive_of_shared(holder: &Entry, target: &Entry, held: &Entry) -> Mistake {
    let through = match std::ptr::eq(target, held) {
        true => String::new(),
        false => format!(", through {target}"),
    };
    let message = format!(
        "{holder} is shared with children, so it would hold captive the scoped {held}{through}. \
         Add `shared_with_children` to {}, remove it from {}, or use `Rules::Elevate`",
        held.key, holder.key,
    );
    mistake(MistakeKind::Captive, &[holder, held], message)
}

fn captive_of_worker(worker: &Entry, (held, lifetime): (&Entry, Lifetime), how: How) -> Mistake {
    let advice = match lifetime == Lifetime::Transient && how != How::Factory {
        true => "Take a `Factory<T>`, or make it a singleton",
        false => "Take a `ScopeFactory`, and open a scope for each piece of work",
    };
    let message = format!(
        "{worker} lives as long as a singleton, so it would hold captive the {lifetime} {held}. {advice}"
    );
    mistake(MistakeKind::Captive, &[worker, held], message)
}

pub(super) fn job_needs_input(job: &Entry, input: &Entry) -> Mistake {
    let message = format!(
        "{job} needs the input {input}, and its scope has no inputs. Have whatever takes that input \
         take an `Option` of it, or open a scope with `ScopeFactory` and provide it there"
    );
    mistake(MistakeKind::Missing, &[job, input], message)
}

pub(super) fn transient_finalizer(entry: &Entry) -> Mistake {
    let message = format!(
        "{entry} is a transient with a finalizer, which `Rules::Strict` forbids. \
         Make it scoped, or clean up in `Drop`"
    );
    mistake(MistakeKind::TransientFinalizer, &[entry], message)
}

pub(super) fn not_transient(holder: &Entry, held: &Entry, lifetime: Lifetime, how: How) -> Mistake {
    let parameter = if how == How::Factory { "Factory" } else { "Owned" };
    let message = format!(
        "{holder} takes {held} through `{parameter}`, which needs a transient, but it is \
         {lifetime}. Make it transient, or take it as `Dep<T>`"
    );
    mistake(MistakeKind::Unsupported, &[holder, held], message)
}

pub(super) fn owned_with_finalizer(holder: &Entry, held: &Entry) -> Mistake {
    let message = format!(
        "{holder} takes {held} by value, so its finalizer could never run. \
         Take it as `Dep<T>`, or clean up in `Drop`"
    );
    mistake(MistakeKind::Unsupported, &[holder, held], message)
}
