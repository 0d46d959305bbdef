//! A view of the frozen graph, for people and tools. Nothing else in the crate depends on it.

mod dependency;
mod dot;
mod mermaid;
mod picture;
mod service;
mod snapshot;
mod warnings;

pub use dependency::{Cardinality, DependencyInfo, Injection};
pub use service::{ServiceInfo, ServiceKind};
pub use warnings::{Warning, WarningKind};

use crate::api::Container;
use crate::key::Key;
use picture::Picture;
use snapshot::Snapshot;
use std::fmt;

impl Container {
    /// A copy of the graph, with what is built at this moment. No constructor runs.
    pub fn graph(&self) -> Graph {
        Graph(Snapshot::of(self.singletons()))
    }
}

/// The services of a container and how they are wired. Made by [`Container::graph`].
///
/// It keeps no service alive, and does not change when the container does.
///
/// ```
/// use slotwire::{Container, Dep, Key, Lifetime};
///
/// struct Db;
/// struct Orders(Dep<Db>);
///
/// let mut services = Container::builder();
/// services.singleton(|| Db);
/// services.scoped(Orders);
/// let graph = services.build()?.graph();
///
/// let orders = graph.get(&Key::of::<Orders>()).unwrap();
/// assert_eq!(orders.lifetime(), Lifetime::Scoped);
/// println!("{}", graph.to_mermaid());
/// # Ok::<(), slotwire::BuildError>(())
/// ```
#[derive(Clone)]
pub struct Graph(Snapshot);

impl Graph {
    /// Every service, in registration order. Each interface and each decorator counts as one.
    ///
    /// Defaults and other registrations that were replaced are left out.
    pub fn services(&self) -> impl ExactSizeIterator<Item = ServiceInfo<'_>> {
        (0..self.0.services.len()).map(|position| ServiceInfo::new(&self.0, position))
    }

    /// The service that a request for `key` receives: its outermost decorator, if it has any.
    ///
    /// `None` if nothing answers `key`, or [several do](Self::get_all).
    pub fn get(&self, key: &Key) -> Option<ServiceInfo<'_>> {
        let mut all = self.get_all(key);
        all.next().filter(|_| all.len() == 0)
    }

    /// Every service that answers `key`, as a `Vec` parameter would receive them.
    pub fn get_all<'g>(
        &'g self,
        key: &Key,
    ) -> impl ExactSizeIterator<Item = ServiceInfo<'g>> + use<'g> {
        let positions = self.0.answers.get(key).map_or(&[][..], Vec::as_slice);
        positions.iter().map(|&position| ServiceInfo::new(&self.0, position))
    }

    /// Wiring that builds, but is unlikely to do what was meant, grouped by [kind](WarningKind).
    ///
    /// Assert in a test that there are none. A later release may find more.
    pub fn warnings(&self) -> &[Warning] {
        &self.0.warnings
    }

    /// The graph as a [Mermaid](https://mermaid.js.org) flowchart.
    ///
    /// Singletons are blue, scoped services green and transients orange. An arrow leads from a
    /// service to its dependency, and is dashed if that is resolved later. Types lose their module
    /// paths unless two would then look alike. The exact text may change between releases.
    pub fn to_mermaid(&self) -> String {
        mermaid::Mermaid(Picture::of(self)).to_string()
    }

    /// The picture of [`to_mermaid`](Self::to_mermaid), in the DOT language of Graphviz.
    pub fn to_dot(&self) -> String {
        dot::Dot(Picture::of(self)).to_string()
    }
}

impl fmt::Debug for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.services()).finish()
    }
}
