//! A middleware inside another.

use crate::{Container, Scope};

/// The scopes of outer middleware, outermost first. A request's extensions show only the innermost
/// scope, which may belong to another container, so each middleware keeps here the one it replaces.
#[derive(Clone)]
pub(super) struct Hidden(Vec<Scope>);

impl Hidden {
    pub(super) fn with(earlier: Option<&Self>, replaced: Scope) -> Self {
        Self(earlier.iter().flat_map(|earlier| &earlier.0).cloned().chain([replaced]).collect())
    }

    /// A closed scope is no parent: the request was kept and is being sent again, as new work.
    pub(super) fn parent_in(&self, container: &Container) -> Option<&Scope> {
        self.0.iter().rev().find(|scope| container.owns(scope) && scope.is_open())
    }
}
