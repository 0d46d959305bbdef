//! One registration, with its types erased.

use super::finalizer::Finalizer;
use super::recipe::{ByValue, Recipe, Repack};
use crate::key::{Key, Lifetime, SlotId};
use crate::param::Need;
use crate::state::Direct;
use std::any::TypeId;
use std::fmt;
use std::panic::Location;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Constructor,
    Value,
    Input,
    /// Shows `inner` as a trait object.
    Interface,
    /// Wraps `inner` and takes over its key.
    Decorator,
}

/// Among registrations of one key, the highest tier wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tier {
    Default,
    Normal,
    Replacement,
}

pub(crate) struct Entry {
    pub(crate) key: Key,
    pub(crate) role: Role,
    /// As declared. Interfaces and decorators take it from `inner`.
    pub(crate) lifetime: Lifetime,
    pub(crate) recipe: Recipe,
    pub(crate) by_value: Option<Box<ByValue>>,
    pub(crate) direct: Option<Direct>,
    /// Moves a new instance into an `Arc`. Used only if `in_arc`.
    pub(crate) repack: Option<Repack>,
    pub(crate) in_arc: bool,
    /// What the recipe returns, which differs from the key after `as_pointee`.
    pub(crate) made_as: TypeId,
    pub(crate) needs: Vec<Need>,
    /// Where the first need leads, whatever its key.
    pub(crate) inner: Option<SlotId>,
    pub(crate) finalizers: Vec<Finalizer>,
    pub(crate) tier: Tier,
    pub(crate) listed: bool,
    pub(crate) swappable: bool,
    /// Lost its key to a higher tier.
    pub(crate) displaced: bool,
    pub(crate) location: &'static Location<'static>,
    pub(crate) module: Option<Arc<str>>,
}

impl Entry {
    /// A ready-made value keeps its recipe, because its finalizer is still owed.
    pub(crate) fn displace(&mut self) {
        self.displaced = true;
        self.swappable = false;
        self.needs.clear();
        self.inner = None;
        if self.role != Role::Value {
            self.recipe = Recipe::Absent;
            self.by_value = None;
            self.direct = None;
            self.finalizers.clear();
        }
    }

    /// A second decorator like this one, for another member of a list.
    pub(crate) fn duplicate(&mut self) -> Self {
        Self {
            key: self.key.clone(),
            recipe: self.recipe.duplicate(),
            by_value: None,
            direct: None,
            needs: self.needs.clone(),
            finalizers: self.finalizers.clone(),
            module: self.module.clone(),
            ..*self
        }
    }

    /// Where it was registered.
    pub(crate) fn origin(&self) -> String {
        let (file, line) = (self.location.file(), self.location.line());
        match &self.module {
            Some(module) => format!("module {module:?}, {file}:{line}"),
            None => format!("{file}:{line}"),
        }
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.role == Role::Decorator {
            f.write_str("the decorator of ")?;
        }
        write!(f, "{} ({})", self.key, self.origin())
    }
}
