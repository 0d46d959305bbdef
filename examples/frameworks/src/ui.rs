//! Dioxus: a component that gives its subtree a scope, and closes it on unmount.
//!
//! Put the [`Container`] in the root context of the application.

use crate::ledger::Author;
use dioxus::CapturedError;
use dioxus::core::use_drop;
use dioxus::prelude::*;
use slotwire::{Container, Dep, Scope};

/// Opens a scope when it mounts. Inside another `Scoped` that is a child, which inherits the author
/// unless it is given one. The author is read once: change the `key` to start afresh.
#[component]
pub fn Scoped(author: Option<String>, children: Element) -> Element {
    let container = use_context::<Container>();
    let scope = use_hook(|| {
        let parent = try_consume_context::<Scope>();
        provide_context(parent.map_or_else(|| container.scope(), |parent| parent.child()))
    });
    let closing = scope.clone();
    // A drop cannot await, so async finalizers go to the container's spawner.
    use_drop(move || closing.close().unwrap_or_else(|error| container.report(&error)));
    use_hook(|| {
        let provided = author.map_or(Ok(()), |name| scope.provide(Author(name)));
        provided.map_err(CapturedError::from)
    })?;
    children
}

/// The service from the nearest [`Scoped`], resolved once per component.
pub fn use_service<T: ?Sized + Send + Sync + 'static>() -> Result<Dep<T>, CapturedError> {
    let scope = use_context::<Scope>();
    use_hook(|| Ok(scope.resolve()?))
}
