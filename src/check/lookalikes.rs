//! Advice on a key that is not registered, from the names of the types that are.

use super::directory::Directory;
use crate::key::Key;
use crate::register::{Entry, Role};
use crate::sync::Map;
use std::collections::HashSet;

/// Registrations that were probably meant to provide another type, by that type's name.
pub(crate) struct Lookalikes<'a> {
    by_inner_type: Map<&'static str, (&'a Entry, Slip)>,
    registered: HashSet<&'static str>,
    future: Option<&'a Entry>,
    /// The keys that went with a service whose place another took: that service, and the other.
    vacated: Map<&'a Key, (&'a Entry, &'a Entry)>,
}

#[derive(Clone, Copy)]
enum Slip {
    Result,
    Pointer,
}

impl<'a> Lookalikes<'a> {
    pub(crate) fn new(entries: impl IntoIterator<Item = &'a Entry>) -> Self {
        let entries = Vec::from_iter(entries);
        let mut found = Self {
            by_inner_type: Map::default(),
            registered: HashSet::new(),
            future: None,
            vacated: vacated(&entries),
        };
        for entry in entries.into_iter().filter(|entry| !entry.displaced) {
            let name = entry.key.type_name();
            found.registered.insert(name);
            if is_future(name) && entry.role == Role::Constructor {
                found.future = Some(entry);
            } else if let Some((outer, inner)) = first_type_argument(name) {
                let slip = match outer.rsplit("::").next() {
                    Some("Result") => Slip::Result,
                    Some("Arc" | "Box") => Slip::Pointer,
                    _ => continue,
                };
                found.by_inner_type.insert(inner, (entry, slip));
            }
        }
        found
    }

    /// For a registered type that is asked for inside a pointer or a list, or with extra bounds.
    fn advice_on_wrapper(&self, name: &str) -> Option<String> {
        if name.starts_with("slotwire::") && name.ends_with("::Container") {
            return Some("To open scopes from a service, take `ScopeFactory`".into());
        }
        let (mut inner, mut is_list) = (name, false);
        while let Some((outer, argument)) = first_type_argument(inner) {
            match outer.rsplit("::").next() {
                Some("Arc" | "Box" | "Dep") => {}
                Some("Vec") if argument.contains("::Dep<") => is_list = true,
                _ => break,
            }
            inner = argument;
        }
        let without_bounds = inner.split(" + ").next()?;
        let meant =
            [inner, without_bounds].into_iter().find(|meant| self.registered.contains(meant))?;
        match is_list {
            true => {
                Some("A list is a parameter: get one with `invoke(|all: Vec<Dep<T>>| all)`".into())
            }
            false => (meant != name).then(|| format!("`{meant}` is, so ask for exactly that")),
        }
    }

    /// A sentence on what to do about a key that is not registered.
    pub(crate) fn advice(&self, missing: &Key, directory: &Directory) -> String {
        match self.vacated.get(missing) {
            Some((original, stand_in)) if original.key == *missing => {
                return format!(
                    "{stand_in} is in its place. Ask for a trait that both provide, or replace it \
                     with one of its own type"
                );
            }
            Some((original, stand_in)) => {
                return format!(
                    "{stand_in} is in place of {original}, so make it provide that too"
                );
            }
            None => {}
        }
        if let Some(alternatives) = directory.alternatives(missing) {
            return alternatives;
        }
        if let Some(advice) = self.advice_on_wrapper(missing.type_name()) {
            return advice;
        }
        let pointee = first_type_argument(missing.type_name())
            .filter(|(outer, _)| outer.ends_with("::Arc") || outer.ends_with("::Dep"));
        let name = pointee.map_or(missing.type_name(), |(_, pointee)| pointee);
        let slip = [missing.type_name(), name].iter().find_map(|it| self.by_inner_type.get(it));
        match (slip, self.future) {
            (Some((entry, Slip::Result)), _) if entry.role == Role::Value => {
                format!("{entry} is registered instead: handle the error before calling `value`")
            }
            (Some((entry, Slip::Result)), _) => {
                let lifetime = entry.lifetime;
                format!("{entry} is registered instead: use `try_{lifetime}` in place of `{lifetime}`")
            }
            (Some((entry, Slip::Pointer)), _) => {
                format!("{entry} is registered instead: add `.as_pointee()` to that registration")
            }
            (None, Some(entry)) => format!(
                "Register it. If {entry} is the future that makes it, use `async_{}` there",
                entry.lifetime
            ),
            (None, None) if name.starts_with("dyn ") => {
                "Add `.provides(interface!(dyn Trait))` to a service that implements it".into()
            }
            (None, None) => {
                "Register it with `value`, `singleton`, `scoped` or `transient`, or declare it with `input`".into()
            }
        }
    }
}

fn vacated<'a>(entries: &[&'a Entry]) -> Map<&'a Key, (&'a Entry, &'a Entry)> {
    let stand_ins: Map<Key, &Entry> =
        entries.iter().filter_map(|&entry| Some((entry.target()?, entry))).collect();
    let mut vacated = Map::default();
    for registration in entries.chunk_by(|_, next| next.role == Role::Interface) {
        let original = registration[0];
        if let Some(&stand_in) = stand_ins.get(&original.key).filter(|_| original.displaced) {
            vacated.extend(registration.iter().map(|&entry| (&entry.key, (original, stand_in))));
        }
    }
    vacated
}

/// Also true of a closure, since an async block is named as one. Nobody can ask for either type.
pub(crate) fn is_future(name: &str) -> bool {
    let boxed = name.strip_prefix("core::pin::Pin<alloc::boxed::Box<");
    let name = boxed.and_then(|rest| rest.strip_suffix(">>")).unwrap_or(name);
    name.ends_with("{{closure}}")
        || name.ends_with("{{call_once}}")
        || name.starts_with("core::future::")
        || (boxed.is_some() && name.starts_with("dyn core::future::"))
}

/// Whether this is a parameter that `cloning` does not see through, such as `Option<Arc<T>>`.
pub(super) fn is_other_parameter(name: &str) -> bool {
    let outer = name.split('<').next().unwrap_or(name);
    match outer.rsplit("::").next() {
        Some("Option" | "Vec" | "BTreeMap") => {
            name.contains("::Arc<") || name.contains("slotwire::")
        }
        Some("Dep" | "Container") => false,
        _ => outer.starts_with("slotwire::"),
    }
}

/// Splits `Outer<Inner, ..>` into `Outer` and `Inner`.
pub(crate) fn first_type_argument(name: &str) -> Option<(&str, &str)> {
    let (outer, arguments) = name.split_once('<')?;
    let (mut depth, mut previous) = (0_usize, ' ');
    for (position, character) in arguments.char_indices() {
        match character {
            '>' if previous == '-' => {}
            ',' | '>' if depth == 0 => return Some((outer, &arguments[..position])),
            '<' | '(' | '[' => depth += 1,
            '>' | ')' | ']' => depth = depth.saturating_sub(1),
            _ => {}
        }
        previous = character;
    }
    None
}
