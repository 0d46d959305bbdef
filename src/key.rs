//! The vocabulary every stage shares: keys, lifetimes and rules.

use std::any::{TypeId, type_name};
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

/// A service's position in the frozen table.
pub(crate) type SlotId = u32;

/// What a service is asked for by: a type, and perhaps a name.
///
/// ```
/// use slotwire::Key;
///
/// # let mut services = slotwire::Container::builder();
/// services.value(5432_u16).named("port");
/// let container = services.build()?;
/// assert!(container.is_registered(&Key::of::<u16>().named("port")));
/// assert!(!container.is_registered(&Key::of::<u16>()));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Key {
    pub(crate) type_id: TypeId,
    pub(crate) type_name: &'static str,
    pub(crate) name: Option<Arc<str>>,
}

impl Key {
    /// The key of the unnamed service of type `T`.
    pub fn of<T: ?Sized + 'static>() -> Self {
        Self { type_id: TypeId::of::<T>(), type_name: type_name::<T>(), name: None }
    }

    /// The key of the same type under `name`.
    #[must_use]
    pub fn named(mut self, name: impl AsRef<str>) -> Self {
        self.name = Some(name.as_ref().into());
        self
    }

    /// The type as [`std::any::type_name`] spells it.
    pub fn type_name(&self) -> &'static str {
        self.type_name
    }

    /// The name, if there is one.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.type_id == other.type_id && self.name == other.name
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.type_id, &self.name).hash(state);
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}`", self.type_name)?;
        match &self.name {
            Some(name) => write!(f, " named {name:?}"),
            None => Ok(()),
        }
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// How a dependency is taken.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum How {
    Share,
    Arc,
    Value,
    Clone,
    Lazy,
    Factory,
    /// Through `Arguments`.
    Argument,
    /// Named by `depends_on` and not taken. It is only built first.
    Order,
}

impl How {
    /// Whether the service must exist before the constructor runs.
    #[inline]
    pub(crate) fn is_eager(self) -> bool {
        !matches!(self, Self::Lazy | Self::Factory)
    }
}

/// How long an instance is shared.
///
/// ```
/// use slotwire::{Key, Lifetime};
///
/// # let mut services = slotwire::Container::builder();
/// services.scoped(String::new);
/// let graph = services.build()?.graph();
/// assert_eq!(graph.get(&Key::of::<String>()).unwrap().lifetime(), Lifetime::Scoped);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Lifetime {
    /// One instance per container.
    Singleton,
    /// One instance per scope. Inputs have this lifetime.
    Scoped,
    /// A new instance at every resolve and every injection.
    Transient,
}

impl Lifetime {
    pub(crate) fn outlives(self, other: Self) -> bool {
        (self as u8) < (other as u8)
    }
}

impl fmt::Display for Lifetime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Singleton => "singleton",
            Self::Scoped => "scoped",
            Self::Transient => "transient",
        })
    }
}

/// What [`build`](crate::Builder::build) does about a service that holds a shorter-lived one.
///
/// | Dependent → dependency | `Standard` | `Strict` | `Elevate` |
/// |---|---|---|---|
/// | singleton → scoped or input | error | error | the dependent becomes scoped |
/// | singleton → transient | error | error | the dependent becomes transient |
/// | scoped → transient | allowed | error | the dependent becomes transient |
/// | anything → the same or a longer lifetime | allowed | allowed | allowed |
/// | a transient with a finalizer | allowed | error | allowed |
/// | [shared](crate::Registration::shared_with_children) → ordinary scoped | error | error | the dependent is no longer shared |
/// | singleton → shared | error | error | the dependent becomes shared |
///
/// ```
/// use slotwire::{Dep, Rules};
///
/// struct User(&'static str);
/// struct Greeting(String);
///
/// # let mut services = slotwire::Container::builder();
/// services.rules(Rules::Elevate);
/// services.input::<User>();
/// // Becomes scoped. Under `Standard` this would be a mistake.
/// services.singleton(|user: Dep<User>| Greeting(format!("Hello, {}", user.0)));
/// let container = services.build()?;
///
/// let scope = container.scope();
/// scope.provide(User("admin"))?;
/// assert_eq!(scope.get::<Greeting>()?.0, "Hello, admin");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Rules {
    /// Singletons hold only singletons.
    #[default]
    Standard,
    /// Nothing holds a shorter-lived service, and transients have no finalizers.
    Strict,
    /// A service takes the shortest lifetime among its dependencies, transitively.
    Elevate,
}
