//! An HTTP service on axum and SQLite, with one transaction per request. Start at [`wiring`].

pub mod auth;
pub mod client;
pub mod database;
pub mod journal;
pub mod outbox;
pub mod prices;
pub mod repository;
pub mod request;
pub mod routes;
pub mod server;
pub mod wiring;

/// A failed constructor's own error, which says more to an operator than the path of types to it.
fn constructor_error(error: slotwire::ResolveError) -> anyhow::Error {
    let message = error.to_string();
    error.into_source().map_or_else(|| anyhow::anyhow!(message), anyhow::Error::from_boxed)
}
