//! One node of the graph.

use super::DependencyInfo;
use super::snapshot::{Service, Snapshot};
use crate::key::{Key, Lifetime};
use std::fmt;
use std::panic::Location;

/// What kind of registration a service comes from.
///
/// ```
/// use slotwire::{Container, Key, ServiceKind};
///
/// let mut services = Container::builder();
/// services.input::<u64>();
/// let graph = services.build()?.graph();
///
/// assert_eq!(graph.get(&Key::of::<u64>()).unwrap().kind(), ServiceKind::Input);
/// # Ok::<(), slotwire::BuildError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ServiceKind {
    /// Made by a constructor.
    Constructor,
    /// A ready-made [`value`](crate::Builder::value).
    Value,
    /// An [`input`](crate::Builder::input), which each scope supplies.
    Input,
    /// A trait object. Its only dependency is the service that
    /// [`provides`](crate::Registration::provides) it.
    Interface,
    /// A [decorator](crate::Builder::decorate). Its first dependency is what it wraps.
    Decorator,
}

/// One service of a [`Graph`](crate::Graph).
///
/// ```
/// use slotwire::{Container, Dep, Key, Lifetime, Rules};
///
/// struct User;
/// struct Audit(Dep<User>);
///
/// let mut services = Container::builder();
/// services.rules(Rules::Elevate);
/// services.input::<User>();
/// services.singleton(Audit);
/// let graph = services.build()?.graph();
///
/// let audit = graph.get(&Key::of::<Audit>()).unwrap();
/// assert_eq!(audit.declared_lifetime(), Lifetime::Singleton);
/// assert_eq!(audit.lifetime(), Lifetime::Scoped);
/// assert_eq!(audit.elevated_by().unwrap().key(), &Key::of::<User>());
/// # Ok::<(), slotwire::BuildError>(())
/// ```
#[derive(Clone, Copy)]
pub struct ServiceInfo<'g> {
    graph: &'g Snapshot,
    position: usize,
}

impl<'g> ServiceInfo<'g> {
    pub(super) fn new(graph: &'g Snapshot, position: usize) -> Self {
        Self { graph, position }
    }

    fn service(&self) -> &'g Service {
        &self.graph.services[self.position]
    }

    /// Its position in [`Graph::services`](crate::Graph::services). Unlike the key, this tells the
    /// members of a list, and the layers of a decorated service, apart.
    pub fn index(&self) -> usize {
        self.position
    }

    /// What it is registered as.
    pub fn key(&self) -> &'g Key {
        &self.service().key
    }

    /// What kind of registration it comes from.
    pub fn kind(&self) -> ServiceKind {
        self.service().kind
    }

    /// The lifetime in effect. Under [`Rules::Elevate`](crate::Rules::Elevate) it may be shorter
    /// than the declared one.
    pub fn lifetime(&self) -> Lifetime {
        self.service().effective
    }

    /// The lifetime it was registered with. An interface or decorator has that of its service.
    pub fn declared_lifetime(&self) -> Lifetime {
        self.service().declared
    }

    /// The direct dependency that shortened its lifetime. Ask that one in turn for the first cause.
    pub fn elevated_by(&self) -> Option<Self> {
        self.service().elevated_by.map(|position| Self::new(self.graph, position))
    }

    /// The innermost [module](crate::Builder::module) that registered it.
    pub fn module(&self) -> Option<&'g str> {
        self.service().module.as_deref()
    }

    /// Where it was registered.
    pub fn location(&self) -> &'static Location<'static> {
        self.service().location
    }

    /// What it asks for: its parameters in order, then whatever it
    /// [`depends_on`](crate::Registration::depends_on).
    pub fn dependencies(&self) -> impl ExactSizeIterator<Item = DependencyInfo<'g>> + use<'g> {
        let graph = self.graph;
        (self.service().dependencies.iter()).map(|each| DependencyInfo::new(graph, each))
    }

    /// Whether it was registered as [`swappable`](crate::Registration::swappable).
    pub fn is_swappable(&self) -> bool {
        self.service().is_swappable
    }

    /// Whether it is in effect [shared with children](crate::Registration::shared_with_children).
    /// Its lifetime is then `Scoped`.
    pub fn is_shared_with_children(&self) -> bool {
        self.service().is_shared
    }

    /// Whether the container held an instance when the graph was taken.
    ///
    /// This is true only of singletons in an open container, and after a swap only of those in the
    /// current version.
    pub fn is_built(&self) -> bool {
        self.service().is_built
    }
}

impl fmt::Debug for ServiceInfo<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServiceInfo")
            .field("key", self.key())
            .field("kind", &self.kind())
            .field("lifetime", &self.lifetime())
            .field("declared_lifetime", &self.declared_lifetime())
            .field("elevated_by", &self.elevated_by().map(|cause| cause.key()))
            .field("module", &self.module())
            .field("location", &format_args!("{}", self.location()))
            .field("dependencies", &self.dependencies().collect::<Vec<_>>())
            .field("is_swappable", &self.is_swappable())
            .field("is_shared_with_children", &self.is_shared_with_children())
            .field("is_built", &self.is_built())
            .finish()
    }
}
