//! axum WebSockets: a scope per connection, and a child of it per message.
//!
//! The request's own scope closes when the upgrade is answered, so the connection opens another.

use crate::ledger::{Author, Batch, scope_layer};
use axum::extract::State;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::response::Response;
use axum::{BoxError, Router, routing::get};
use slotwire::{Builder, Container, Dep, Outcome, ResolveError, Scope};
use std::sync::atomic::{AtomicU64, Ordering};

/// What the messages of one connection share. It is an input, because a child inherits inputs and
/// would make a scoped service anew.
#[derive(Default)]
pub struct Session {
    messages: AtomicU64,
}

pub fn register(services: &mut Builder) {
    services.input::<Session>();
}

pub fn router(container: Container) -> Router {
    Router::new()
        .route("/", get(upgrade))
        .layer(scope_layer(container.clone()))
        .with_state(container)
}

async fn upgrade(
    State(container): State<Container>,
    author: Dep<Author>,
    upgrade: WebSocketUpgrade,
) -> Result<Response, ResolveError> {
    let connection = container.scope();
    connection.provide(Author::clone(&author))?;
    connection.provide(Session::default())?;
    // If the upgrade fails, the callback is dropped, and the scope ends as abandoned.
    Ok(upgrade.on_upgrade(async move |socket| {
        let outcome =
            converse(socket, &connection).await.map_or(Outcome::Failure, |()| Outcome::Success);
        if let Err(error) = connection.close_async_with(outcome).await {
            container.report(&error);
        }
    }))
}

async fn converse(mut socket: WebSocket, connection: &Scope) -> Result<(), axum::Error> {
    while let Some(message) = socket.recv().await {
        let Message::Text(text) = message? else { continue };
        let reply = handle(&text, connection.child()).await.unwrap_or_else(|error| {
            connection.report(&*error);
            "internal server error".into()
        });
        socket.send(reply.into()).await?;
    }
    Ok(())
}

/// Records the comma-separated entries of one message, and commits them before it replies.
async fn handle(text: &str, message: Scope) -> Result<String, BoxError> {
    let number = message.get::<Session>()?.messages.fetch_add(1, Ordering::Relaxed) + 1;
    let batch = message.get_async::<Batch>().await?;
    let (outcome, reply) = match text.split(',').try_for_each(|entry| batch.add(entry).map(drop)) {
        Ok(()) => (Outcome::Success, format!("message {number} recorded")),
        Err(reason) => (Outcome::Failure, format!("message {number} refused: {reason}")),
    };
    message.close_async_with(outcome).await?;
    Ok(reply)
}
