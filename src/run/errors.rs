//! The words of each resolve error: what is wrong, the path to it, and what to change.

use crate::arena::NotOwned;
use crate::check::{lookalikes::Lookalikes, mistakes};
use crate::error::{BoxError, ResolveError, ResolveErrorKind as Kind, describe};
use crate::key::{Key, Lifetime, SlotId};
use crate::plan::{Plan, Storage};
use crate::register::Role;
use std::fmt::{self, Display};

/// A close has begun, so it is no longer known whether the scope inherits an optional input.
#[derive(Debug)]
pub(super) struct Hidden(pub(super) SlotId);

impl Display for Hidden {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the scope is closing")
    }
}

impl std::error::Error for Hidden {}

/// The keys from `asked` to `slot`.
pub(super) fn path(plan: &Plan, asked: SlotId, slot: SlotId) -> Vec<Key> {
    (plan.path(asked, |step| step == slot)).unwrap_or_else(|| vec![plan.slot(slot).key().clone()])
}

/// `rest` continues a sentence that starts with the key of `slot`.
#[cold]
fn at(
    kind: Kind,
    plan: &Plan,
    (asked, slot): (SlotId, SlotId),
    rest: impl Display,
) -> ResolveError {
    ResolveError::about(kind, plan.slot(slot).key(), rest).with_path(path(plan, asked, slot))
}

#[cold]
pub(super) fn closed(plan: &Plan, asked: SlotId) -> ResolveError {
    ResolveError::closed(plan.slot(asked).key())
}

/// `key` is answered by `found`, which is not exactly one slot.
#[cold]
pub(super) fn not_one(plan: &Plan, key: &Key, found: &[SlotId]) -> ResolveError {
    if found.is_empty() {
        let lookalikes = Lookalikes::new(plan.slots.iter().map(|slot| &slot.entry));
        let advice = lookalikes.advice(key, &plan.directory);
        return ResolveError::about(
            Kind::NotRegistered,
            key,
            format_args!("is not registered. {advice}"),
        );
    }
    let member = |&slot: &SlotId| mistakes::list_member(|layer| &plan.slot(layer).entry, slot);
    let members: Vec<_> = found.iter().map(member).collect();
    ResolveError::about(Kind::Ambiguous, key, mistakes::several_answer(&members))
}

#[cold]
pub(super) fn needs_scope(plan: &Plan, asked: SlotId) -> ResolveError {
    let reason = |id: SlotId| {
        let slot = plan.slot(id);
        match slot.effective.lifetime {
            _ if slot.entry.role == Role::Input => Some("an input"),
            Lifetime::Scoped if slot.entry.lifetime == Lifetime::Scoped => Some("scoped"),
            Lifetime::Transient if !slot.entry.finalizers.is_empty() => {
                Some("a transient with a finalizer")
            }
            _ => None,
        }
    };
    let found = std::cell::Cell::new(asked);
    let is_cause = |id: SlotId| reason(id).inspect(|_| found.set(id)).is_some();
    plan.path(asked, is_cause);
    let rest = format!(
        "is {}, so the container cannot resolve {}. Open a scope with `container.scope()` and resolve it there",
        reason(found.get()).unwrap_or("scoped"),
        if found.get() == asked { "it".to_owned() } else { plan.slot(asked).key().to_string() },
    );
    at(Kind::NeedsScope, plan, (asked, found.get()), rest)
}

#[cold]
pub(super) fn needs_async(plan: &Plan, asked: SlotId, mut slot: SlotId) -> ResolveError {
    // The constructor that awaits may be that of a transient made along with this service.
    let is_async_input = |&input: &SlotId| {
        plan.slot(input).is_async && plan.slot(input).storage == Storage::Transient
    };
    while let Some(input) = plan.eager_targets(slot).find(is_async_input) {
        slot = input;
    }
    let rest = "has an async constructor and is not built yet. Use the async form of this call, \
                such as `get_async` or `publish_checked_async`, or build singletons at start-up \
                with `warm_up_async`";
    at(Kind::NeedsAsync, plan, (asked, slot), rest)
}

#[cold]
pub(super) fn missing_input(plan: &Plan, asked: SlotId, slot: SlotId) -> ResolveError {
    let call = match plan.slot(slot).key().name() {
        Some(name) => format!("provide_named({name:?}, value)"),
        None => "provide(value)".to_owned(),
    };
    let rest = format!("is an input that this scope was not given. Call `scope.{call}` first");
    at(Kind::MissingInput, plan, (asked, slot), rest)
}

#[cold]
pub(super) fn constructor_failed(
    plan: &Plan,
    (asked, slot): (SlotId, SlotId),
    error: BoxError,
) -> ResolveError {
    if let Some(&NotOwned(slot)) = error.downcast_ref() {
        return not_by_value(plan, slot);
    }
    if error.is::<Hidden>() {
        return closed(plan, asked);
    }
    // Every constructor on a cycle fails with it, and wrapping it each time would bury the path.
    let error = match error.downcast::<ResolveError>() {
        Ok(inner) if matches!(inner.kind(), Kind::Cycle | Kind::TooDeep) => return *inner,
        Ok(inner) => inner,
        Err(other) => other,
    };
    let rest = format!(
        "could not be made: its constructor ({}) failed: {}",
        plan.slot(slot).entry.origin(),
        describe(&*error),
    );
    at(Kind::Constructor, plan, (asked, slot), rest).with_source(error)
}

#[cold]
pub(super) fn parameter_failed(plan: &Plan, error: BoxError) -> ResolveError {
    if let Some(&NotOwned(slot)) = error.downcast_ref() {
        return not_by_value(plan, slot);
    }
    if let Some(&Hidden(input)) = error.downcast_ref() {
        return closed(plan, input);
    }
    let message =
        format!("a parameter of the invoked function could not be made: {}", describe(&*error));
    ResolveError::new(Kind::Constructor, Vec::new(), message).with_source(error)
}

/// `error` is about `slot`, which `asked` needs.
#[cold]
pub(super) fn prefixed(
    plan: &Plan,
    asked: SlotId,
    slot: SlotId,
    error: ResolveError,
) -> ResolveError {
    let whole = path(plan, asked, slot).into_iter().chain(error.path().iter().skip(1).cloned());
    let whole = whole.collect();
    error.with_path(whole)
}

/// The outermost scope could not build `shared` for the child that asked.
#[cold]
pub(super) fn in_outermost(
    plan: &Plan,
    asked: SlotId,
    shared: SlotId,
    error: ResolveError,
) -> ResolveError {
    let error = prefixed(plan, asked, shared, error);
    let Some(input) = error.path().last().filter(|_| error.kind() == Kind::MissingInput) else {
        return error;
    };
    let rest = format!(
        "is an input that the outermost scope was not given. {} is shared with children, so it is \
         built there and sees no input of a child. Provide it to the outermost scope",
        plan.slot(shared).key(),
    );
    ResolveError::about(Kind::MissingInput, input, rest).with_path(error.path().to_vec())
}

#[cold]
pub(super) fn unsupported(plan: &Plan, slot: SlotId, rest: &str) -> ResolveError {
    ResolveError::about(Kind::Unsupported, plan.slot(slot).key(), rest)
}

#[cold]
pub(super) fn not_in_arc(plan: &Plan, slot: SlotId) -> ResolveError {
    let rest = "is not kept in an `Arc`, because no constructor asks for one. \
                Take it as `Dep<T>`, or add `.in_arc()` to its registration";
    unsupported(plan, slot, rest)
}

#[cold]
pub(super) fn not_by_value(plan: &Plan, slot: SlotId) -> ResolveError {
    let rest = "cannot be taken by value. That needs a transient with no finalizer and no other \
                owner. Take it as `Dep<T>`";
    unsupported(plan, slot, rest)
}

#[cold]
pub(super) fn cycle(path: Vec<Key>) -> ResolveError {
    let service = path.last().map_or_else(|| "a service".to_owned(), Key::to_string);
    let message = format!(
        "{service} is needed while it is being made: there is a cycle at run time. Call `Lazy`, \
         `Factory` or `ScopeFactory` from the service's methods, not from its constructor"
    );
    ResolveError::new(Kind::Cycle, path, message)
}

#[cold]
pub(super) fn too_deep(path: Vec<Key>, limit: usize) -> ResolveError {
    let message = format!(
        "more than {limit} constructors resolve from within each other. \
         Take dependencies as parameters, which may nest to any depth"
    );
    ResolveError::new(Kind::TooDeep, path, message)
}
