//! A task that outlives its request gets a scope of its own.
//!
//! The request's scope will not do, nor will a child of it: both close with the response.

use crate::ledger::{Author, Batch, scope_layer};
use axum::http::StatusCode;
use axum::{BoxError, Router, routing::post};
use slotwire::{Builder, Container, Dep, Outcome, ResolveError, Scope, ScopeFactory};
use tokio::sync::Semaphore;

pub fn register(services: &mut Builder) {
    services.value(JobSlots(Semaphore::new(4))).as_default();
    services.singleton(|scopes: ScopeFactory| Jobs { scopes });
}

pub fn router(container: Container) -> Router {
    Router::new().route("/", post(accept)).layer(scope_layer(container))
}

async fn accept(
    jobs: Dep<Jobs>,
    author: Dep<Author>,
    text: String,
) -> Result<StatusCode, ResolveError> {
    jobs.start(Author::clone(&author), text)?;
    Ok(StatusCode::ACCEPTED)
}

/// Limits how many jobs run at once.
pub struct JobSlots(pub Semaphore);

pub struct Jobs {
    scopes: ScopeFactory,
}

impl Jobs {
    /// The scope opens here and not in the task, so that a shutdown waits even for a task that has
    /// not started yet.
    pub fn start(&self, author: Author, text: String) -> Result<(), ResolveError> {
        let scope = self.scopes.scope();
        scope.provide(author)?;
        tokio::spawn(async move {
            let result = run(&scope, &text).await.inspect_err(|error| scope.report(&**error));
            let outcome = if result.is_ok() { Outcome::Success } else { Outcome::Failure };
            // A clone, because nobody waits for this task, and an error of the close needs the hook.
            if let Err(error) = scope.clone().close_async_with(outcome).await {
                scope.report(&error);
            }
        });
        Ok(())
    }
}

async fn run(scope: &Scope, text: &str) -> Result<(), BoxError> {
    let slots = scope.resolve::<JobSlots>()?;
    let _slot = slots.0.acquire().await?;
    scope.get_async::<Batch>().await?.add(text)?;
    Ok(())
}
