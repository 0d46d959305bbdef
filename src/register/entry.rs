//! One registration, with its types erased.

use super::finalizer::Finalizer;
use crate::arena::{Cast, Fresh, Pack, Recipe, Shape};
use crate::error::{Mistake, MistakeKind};
use crate::key::{Key, Lifetime, SlotId};
use crate::param::Need;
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
    /// A transient that `run` makes, and calls, once at the start.
    Job,
    /// A singleton that `run` makes and calls, and again whenever a swap replaces it.
    Worker,
}

impl Role {
    pub(crate) fn answers_key(self) -> bool {
        !matches!(self, Self::Job | Self::Worker)
    }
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
    pub(crate) recipe: Option<Recipe>,
    /// A ready-made instance, until the container takes it.
    pub(crate) value: Option<Fresh>,
    /// Puts what is made or given into an `Arc`. Used only if `in_arc`.
    pub(crate) pack: &'static Pack,
    pub(crate) in_arc: bool,
    /// An interface's cast, and its recipe and pack for when it is not `in_arc`.
    pub(crate) view: Option<Box<(Cast, Recipe, &'static Pack)>>,
    pub(crate) needs: Vec<Need>,
    /// Where the first need leads, whatever its key.
    pub(crate) inner: Option<SlotId>,
    pub(crate) finalizers: Vec<Finalizer>,
    /// One of the finalizers is told how the scope ended.
    pub(crate) reads_outcome: bool,
    pub(crate) tier: Tier,
    pub(crate) listed: bool,
    pub(crate) swappable: bool,
    /// Built in the outermost scope, for all of its descendants.
    pub(crate) is_shared: bool,
    /// The type of the registration whose place this one takes.
    pub(crate) in_place_of: Option<&'static Shape>,
    /// Lost its key to a higher tier.
    pub(crate) displaced: bool,
    pub(crate) location: &'static Location<'static>,
    pub(crate) module: Option<Arc<str>>,
}

impl Entry {
    #[inline(always)]
    pub(super) fn new(
        pack: &'static Pack,
        (role, lifetime): (Role, Lifetime),
        recipe: Option<Recipe>,
        (location, module): (&'static Location<'static>, Option<Arc<str>>),
    ) -> Self {
        Self {
            key: pack.gives().key(None),
            role,
            lifetime,
            needs: recipe.as_ref().map_or_else(Vec::new, |recipe| Need::all(recipe.wants())),
            recipe,
            value: None,
            pack,
            in_arc: false,
            view: None,
            inner: None,
            finalizers: Vec::new(),
            reads_outcome: false,
            tier: Tier::Normal,
            listed: false,
            swappable: false,
            is_shared: false,
            in_place_of: None,
            displaced: false,
            location,
            module,
        }
    }

    pub(crate) fn shape(&self) -> &'static Shape {
        self.pack.gives()
    }

    /// What is made or given, which differs from the key after `as_pointee`.
    pub(crate) fn made_as(&self) -> &'static Shape {
        self.pack.takes()
    }

    /// The key of the registration whose place this one takes.
    pub(crate) fn target(&self) -> Option<Key> {
        self.in_place_of.map(|shape| shape.key(self.key.name()))
    }

    /// A ready-made value stays, because its finalizer is still owed.
    pub(crate) fn displace(&mut self) {
        self.displaced = true;
        self.swappable = false;
        self.needs.clear();
        (self.inner, self.recipe, self.view) = (None, None, None);
        if self.role != Role::Value {
            self.finalizers.clear();
        }
    }

    /// A second decorator like this one, for another member of a list.
    pub(crate) fn duplicate(&self) -> Self {
        Self {
            key: self.key.clone(),
            recipe: self.recipe.clone(),
            value: None,
            view: None,
            needs: self.needs.clone(),
            finalizers: self.finalizers.clone(),
            module: self.module.clone(),
            ..*self
        }
    }

    /// `rest` continues a sentence that starts with the registration.
    pub(crate) fn unsupported(&self, rest: &str) -> Mistake {
        Mistake {
            kind: MistakeKind::Unsupported,
            services: vec![self.key.clone()],
            locations: vec![self.location],
            message: format!("{self} {rest}"),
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
