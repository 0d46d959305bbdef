//! What handlers know of storage. Nothing here commits: the scope's close does.

use crate::auth::User;
use crate::database::Tx;
use crate::journal::Journal;
use crate::outbox;
use crate::request::RequestId;
use anyhow::Result;
use async_trait::async_trait;
use serde::Serialize;
use slotwire::Dep;

#[derive(Serialize)]
pub struct Order {
    pub id: i64,
    pub total_cents: i64,
}

/// The orders of the user who made the request.
#[async_trait]
pub trait Orders: Send + Sync {
    /// Starts an order with no lines, and returns its id.
    async fn create(&self) -> Result<i64>;

    async fn add_line(&self, order: i64, item: &str, quantity: u16, unit_cents: u32) -> Result<()>;

    /// Up to `limit` orders with an id above `after`, oldest first.
    async fn page(&self, after: i64, limit: u32) -> Result<Vec<Order>>;
}

pub struct SqlOrders {
    tx: Dep<Tx>,
    user: Dep<User>,
    request: Dep<RequestId>,
    journal: Dep<Journal>,
}

impl SqlOrders {
    pub fn new(
        tx: Dep<Tx>,
        user: Dep<User>,
        request: Dep<RequestId>,
        journal: Dep<Journal>,
    ) -> Self {
        Self { tx, user, request, journal }
    }

    /// Runs before the finalizer of the transaction, because this depends on it.
    pub fn note_close(&self) {
        self.journal.note(format_args!("{}: repository closed", *self.request));
    }
}

#[async_trait]
impl Orders for SqlOrders {
    async fn create(&self) -> Result<i64> {
        let inserted = sqlx::query("INSERT INTO orders (user, request) VALUES (?, ?)")
            .bind(&self.user.0)
            .bind(self.request.0)
            .execute(&mut *self.tx.connection().await?)
            .await?;
        let id = inserted.last_insert_rowid();
        outbox::add(&self.tx, id).await?;
        Ok(id)
    }

    async fn add_line(&self, order: i64, item: &str, quantity: u16, unit_cents: u32) -> Result<()> {
        sqlx::query("INSERT INTO lines (order_id, item, quantity, unit_cents) VALUES (?, ?, ?, ?)")
            .bind(order)
            .bind(item)
            .bind(quantity)
            .bind(unit_cents)
            .execute(&mut *self.tx.connection().await?)
            .await?;
        Ok(())
    }

    async fn page(&self, after: i64, limit: u32) -> Result<Vec<Order>> {
        const PAGE: &str = "
            SELECT id, (SELECT coalesce(sum(quantity * unit_cents), 0) FROM lines WHERE order_id = id)
            FROM orders WHERE user = ? AND id > ? ORDER BY id LIMIT ?";
        let rows: Vec<(i64, i64)> = sqlx::query_as(PAGE)
            .bind(&self.user.0)
            .bind(after)
            .bind(limit)
            .fetch_all(&mut *self.tx.export_connection().await?)
            .await?;
        Ok(rows.into_iter().map(|(id, total_cents)| Order { id, total_cents }).collect())
    }
}
