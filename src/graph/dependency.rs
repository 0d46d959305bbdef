//! The edges of the graph.

use super::ServiceInfo;
use super::snapshot::{Dependency, Snapshot};
use crate::key::Key;
use std::fmt;

/// One thing that a service of a [`Graph`](crate::Graph) asks for.
///
/// ```
/// use slotwire::{Container, Dep, Key};
///
/// struct Cache;
/// struct Pages(Option<Dep<Cache>>);
///
/// let mut services = Container::builder();
/// services.singleton(Pages);
/// let graph = services.build()?.graph();
///
/// let cache = graph.get(&Key::of::<Pages>()).unwrap().dependencies().next().unwrap();
/// assert_eq!(cache.key(), &Key::of::<Cache>());
/// assert_eq!(cache.services().len(), 0);
/// # Ok::<(), slotwire::BuildError>(())
/// ```
#[derive(Clone, Copy)]
pub struct DependencyInfo<'g> {
    graph: &'g Snapshot,
    dependency: &'g Dependency,
}

impl<'g> DependencyInfo<'g> {
    pub(super) fn new(graph: &'g Snapshot, dependency: &'g Dependency) -> Self {
        Self { graph, dependency }
    }

    /// What is asked for.
    pub fn key(&self) -> &'g Key {
        &self.dependency.key
    }

    /// How it is taken.
    pub fn injection(&self) -> Injection {
        self.dependency.injection
    }

    /// How many are asked for.
    pub fn cardinality(&self) -> Cardinality {
        self.dependency.cardinality
    }

    /// The services that answer. An `Option` or a `Vec` may have none.
    pub fn services(&self) -> impl ExactSizeIterator<Item = ServiceInfo<'g>> + use<'g> {
        let graph = self.graph;
        self.dependency.targets.iter().map(|&position| ServiceInfo::new(graph, position))
    }
}

impl fmt::Debug for DependencyInfo<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DependencyInfo")
            .field("key", self.key())
            .field("injection", &self.injection())
            .field("cardinality", &self.cardinality())
            .finish_non_exhaustive()
    }
}

/// The parameter type through which a [dependency](DependencyInfo) is taken.
///
/// ```
/// use slotwire::{Container, Injection, Key, Lazy};
///
/// let mut services = Container::builder();
/// services.value(8080_u16);
/// services.singleton(|_port: Lazy<u16>| String::new());
/// let graph = services.build()?.graph();
///
/// let port = graph.get(&Key::of::<String>()).unwrap().dependencies().next().unwrap();
/// assert_eq!(port.injection(), Injection::Lazy);
/// # Ok::<(), slotwire::BuildError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Injection {
    /// [`Dep<T>`](crate::Dep), or one of the [`Arguments`](crate::Arguments).
    Dep,
    /// `Arc<T>`.
    Arc,
    /// [`Owned<T>`](crate::Owned).
    Owned,
    /// [`Lazy<T>`](crate::Lazy).
    Lazy,
    /// [`Factory<T>`](crate::Factory).
    Factory,
    /// A clone, through [`cloning`](crate::cloning).
    Clone,
}

/// How many services a [dependency](DependencyInfo) asks for.
///
/// ```
/// use slotwire::{Cardinality, Container, Dep, Key};
///
/// let mut services = Container::builder();
/// services.singleton(|ports: Vec<Dep<u16>>| ports.len());
/// let graph = services.build()?.graph();
///
/// let ports = graph.get(&Key::of::<usize>()).unwrap().dependencies().next().unwrap();
/// assert_eq!(ports.cardinality(), Cardinality::List);
/// # Ok::<(), slotwire::BuildError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cardinality {
    /// Exactly one.
    One,
    /// One if it is registered: an `Option` parameter.
    Optional,
    /// All there are: a `Vec` parameter.
    List,
    /// All that have a name: a `BTreeMap` parameter.
    ByName,
}
