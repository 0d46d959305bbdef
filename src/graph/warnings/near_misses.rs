//! Parameters that may be empty, and are, although something that looks right is registered.

use super::{Warning, WarningKind, live, service};
use crate::check::lookalikes::first_type_argument;
use crate::key::SlotId;
use crate::param::{Count, Need};
use crate::plan::Plan;
use crate::register::{Entry, Role};
use crate::sync::Map;
use std::cell::LazyCell;

pub(super) fn find(plan: &Plan, warnings: &mut Vec<Warning>) {
    let by_core = LazyCell::new(|| {
        let mut by_core: Map<&str, Vec<SlotId>> = Map::default();
        for (slot, entry) in live(plan).filter(|(_, entry)| entry.role != Role::Decorator) {
            by_core.entry(unwrap(entry.key.type_name()).0).or_default().push(slot);
        }
        by_core
    });
    for (slot, holder) in live(plan) {
        for need in &holder.needs {
            let parameter = match need.count {
                Count::Optional if plan.directory.find_key(&need.key).is_empty() => "`None` for",
                Count::All if plan.directory.find_key(&need.key).is_empty() => "an empty list of",
                Count::ByName if plan.directory.named(&need.key).is_empty() => "an empty map of",
                _ => continue,
            };
            let candidates = by_core.get(unwrap(need.key.type_name()).0).into_iter().flatten();
            let nearest = candidates
                .filter(|&&other| !std::ptr::eq(service(plan, other), service(plan, slot)))
                .find_map(|&other| Some((other, advice(plan, holder, need, other)?)));
            if let Some((other, advice)) = nearest {
                let (key, other) = (&need.key, &plan.slot(other).entry);
                let message = format!(
                    "{holder} receives {parameter} {key}, although {other} is registered. {advice}"
                );
                warnings.push(Warning::new(WarningKind::NearMiss, &[holder, other], message));
            }
        }
    }
}

/// What would make `other` answer `need`. `None` if it was probably never meant to.
fn advice(plan: &Plan, holder: &Entry, need: &Need, other: SlotId) -> Option<&'static str> {
    let key = plan.slot(other).key();
    if key.type_id == need.key.type_id {
        return advice_on_name(holder, need, key.name());
    }
    let has_right_name = match need.count {
        Count::ByName => key.name().is_some(),
        _ => key.name() == need.key.name(),
    };
    let (asked, registered) = (unwrap(need.key.type_name()).1, unwrap(key.type_name()).1);
    let is_unused = plan.dependents.of(other).is_empty();
    Some(match (asked, registered, need.count) {
        _ if !has_right_name => return None,
        (Wrapper::None, Wrapper::Pointer, _) => "Add `.as_pointee()` to that registration",
        (Wrapper::None | Wrapper::Pointer, Wrapper::None | Wrapper::Pointer, _) => {
            "Ask for exactly that type"
        }
        // Whatever takes one of these as it is shows that it is a service in its own right.
        _ if !is_unused || asked != Wrapper::None => return None,
        (_, Wrapper::Result, _) => "Use the `try_` form there, or handle the error first",
        (_, Wrapper::Option, Count::Optional) => "Register what it holds, and only if it is `Some`",
        (_, Wrapper::Vec, Count::All) => "Register each member by itself, with `listed`",
        _ => return None,
    })
}

fn advice_on_name(holder: &Entry, need: &Need, name: Option<&str>) -> Option<&'static str> {
    let is_by_name = |need: &Need| need.count == Count::ByName || need.key.name().is_some();
    // A router may well take the named services, and beside them a fallback that has no name.
    let takes_both = (holder.needs.iter())
        .any(|it| it.key.type_id == need.key.type_id && is_by_name(it) != is_by_name(need));
    match (need.count, need.key.name(), name) {
        (Count::ByName, ..) => {
            (!takes_both).then_some("Give each a name with `named`, or take a `Vec`")
        }
        (_, None, _) => (!takes_both).then_some(
            "Remove its name, ask for it with `Named`, or take a `BTreeMap<String, Dep<T>>`",
        ),
        // An optional replica beside a primary is no mistake, so only a respelling counts.
        (_, Some(asked), Some(name)) => {
            letters(asked).eq(letters(name)).then_some("Spell the two names alike")
        }
        (_, Some(_), None) => None,
    }
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|character| character.is_alphanumeric()).flat_map(char::to_lowercase)
}

#[derive(Clone, Copy, PartialEq)]
enum Wrapper {
    None,
    Pointer,
    Result,
    Option,
    Vec,
}

/// A type's name without its wrappers and its auto traits, and the first wrapper that is more
/// than a pointer, if there is one.
fn unwrap(mut name: &str) -> (&str, Wrapper) {
    let mut kind = Wrapper::None;
    while let Some((outer, inner)) = first_type_argument(name) {
        let wrapper = match outer {
            "alloc::sync::Arc" | "alloc::boxed::Box" => Wrapper::Pointer,
            _ if outer.starts_with("slotwire::") && outer.ends_with("::Dep") => Wrapper::Pointer,
            "core::result::Result" => Wrapper::Result,
            "core::option::Option" => Wrapper::Option,
            "alloc::vec::Vec" => Wrapper::Vec,
            _ => break,
        };
        if matches!(kind, Wrapper::None | Wrapper::Pointer) {
            kind = wrapper;
        }
        name = inner;
    }
    let auto_traits = [" + core::marker::Send", " + core::marker::Sync"];
    while let Some(shorter) = auto_traits.iter().find_map(|bound| name.strip_suffix(bound)) {
        name = shorter;
    }
    (name, kind)
}
