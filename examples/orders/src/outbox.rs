//! Telling others of each order that commits, and of no other.
//!
//! A row is written in the order's own transaction, and a worker sends it later. What a crash
//! leaves behind is sent after the next start.

use crate::database::Tx;
use crate::server::Endpoint;
use anyhow::Result;
use slotwire::{Outcome, ScopeFactory, StopSignal};
use sqlx::SqlitePool;
use std::time::Duration;

const PAUSE: Duration = Duration::from_millis(200);
const BATCH_SIZE: u32 = 100;

pub async fn add(tx: &Tx, order: i64) -> Result<()> {
    let add = sqlx::query("INSERT INTO outbox (order_id) VALUES (?)").bind(order);
    add.execute(&mut *tx.connection().await?).await?;
    Ok(())
}

/// The worker.
pub async fn relay(
    stop: StopSignal,
    scopes: ScopeFactory,
    pool: SqlitePool,
    endpoint: Endpoint,
) -> Result<()> {
    // Requests in flight go on writing rows after the signal.
    let last_request_ends = async || {
        stop.wait().await;
        endpoint.closed().await;
    };
    while tokio::time::timeout(PAUSE, last_request_ends()).await.is_err() {
        // The rows stay, so a busy database is a reason to try again and not to stop the service.
        if let Err(error) = send_all(&scopes, &pool).await {
            scopes.container()?.report(error.as_ref());
        }
    }
    send_all(&scopes, &pool).await
}

async fn send_all(scopes: &ScopeFactory, pool: &SqlitePool) -> Result<()> {
    // Looks first, since a batch would wait for the write lock even with nothing to send.
    while sqlx::query_scalar("SELECT EXISTS (SELECT 1 FROM outbox)").fetch_one(pool).await? {
        let scope = scopes.scope();
        let sent = send_batch(&*scope.resolve::<Tx>()?).await;
        let outcome = if sent.is_ok() { Outcome::Success } else { Outcome::Failure };
        let closed = scope.close_async_with(outcome).await;
        sent?;
        closed?;
    }
    Ok(())
}

/// The `notifications` table stands in for a message broker.
async fn send_batch(tx: &Tx) -> Result<()> {
    const TAKE: &str = "
        DELETE FROM outbox WHERE order_id IN (SELECT order_id FROM outbox ORDER BY order_id LIMIT ?)
        RETURNING order_id";
    let mut connection = tx.connection().await?;
    let orders: Vec<i64> =
        sqlx::query_scalar(TAKE).bind(BATCH_SIZE).fetch_all(&mut *connection).await?;
    for order in orders {
        let send = sqlx::query("INSERT INTO notifications (order_id) VALUES (?)").bind(order);
        send.execute(&mut *connection).await?;
    }
    Ok(())
}
