//! The pools, which live as long as the container, and the transaction, which lasts one request.

use crate::journal::Journal;
use crate::request::RequestId;
use anyhow::{Context, bail};
use slotwire::{Dep, Ending, Outcome};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions};
use sqlx::{Sqlite, SqliteConnection, SqlitePool, Transaction};
use std::path::PathBuf;
use tokio::sync::{MappedMutexGuard, Mutex, MutexGuard};

pub struct DbConfig {
    pub path: PathBuf,
    /// Of each pool.
    pub max_connections: u32,
}

impl DbConfig {
    pub fn at(path: PathBuf) -> Self {
        Self { path, max_connections: 8 }
    }
}

pub struct Db {
    pool: SqlitePool,
    /// An export keeps its connection for as long as its client takes, so it must not be one that
    /// a writer needs.
    exports: SqlitePool,
    journal: Dep<Journal>,
}

impl Db {
    pub async fn connect(config: Dep<DbConfig>, journal: Dep<Journal>) -> anyhow::Result<Self> {
        let options = SqliteConnectOptions::new()
            .filename(&config.path)
            .create_if_missing(true)
            // A reader then holds no lock that a writer waits for.
            .journal_mode(SqliteJournalMode::Wal);
        let limits = SqlitePoolOptions::new().max_connections(config.max_connections);
        let pool = (limits.clone().connect_with(options.clone()).await)
            .with_context(|| format!("cannot open the database {}", config.path.display()))?;
        sqlx::raw_sql(include_str!("schema.sql")).execute(&pool).await?;
        Ok(Self { pool, exports: limits.connect_lazy_with(options), journal })
    }

    /// For a short query that is no part of a transaction.
    pub fn pool(&self) -> &SqlitePool {
        &self.pool
    }

    pub async fn close(db: Dep<Self>) {
        db.exports.close().await;
        db.pool.close().await;
        db.journal.note("pool closed");
    }
}

/// The request's transaction. It begins at the first query, so a client that is slow to send its
/// request holds no connection.
pub struct Tx {
    state: Mutex<State>,
    db: Dep<Db>,
    request: Dep<RequestId>,
}

enum State {
    Unused,
    Open(Transaction<'static, Sqlite>),
    Finished,
}

impl Tx {
    pub fn new(db: Dep<Db>, request: Dep<RequestId>) -> Self {
        Self { state: Mutex::new(State::Unused), db, request }
    }

    /// A request that writes should write first: SQLite waits for its turn then, but refuses at
    /// once to upgrade a transaction that has already read.
    pub async fn connection(&self) -> anyhow::Result<MappedMutexGuard<'_, SqliteConnection>> {
        self.begin_on(&self.db.pool).await
    }

    /// Like [`connection`](Self::connection), for a request that reads at its client's pace.
    pub async fn export_connection(
        &self,
    ) -> anyhow::Result<MappedMutexGuard<'_, SqliteConnection>> {
        self.begin_on(&self.db.exports).await
    }

    async fn begin_on(
        &self,
        pool: &SqlitePool,
    ) -> anyhow::Result<MappedMutexGuard<'_, SqliteConnection>> {
        let mut state = self.state.lock().await;
        if let State::Unused = *state {
            *state = State::Open(pool.begin().await?);
        }
        let connection = MutexGuard::try_map(state, |state| match state {
            State::Open(transaction) => Some(&mut **transaction),
            _ => None,
        });
        let Ok(connection) = connection else { bail!("{} has ended", *self.request) };
        Ok(connection)
    }

    /// Commits if the request succeeded. Anything else, a panic or a hang-up included, rolls back.
    pub async fn finish(tx: Dep<Self>, ending: Ending) -> sqlx::Result<()> {
        let state = std::mem::replace(&mut *tx.state.lock().await, State::Finished);
        let State::Open(transaction) = state else { return Ok(()) };
        let done = match ending.outcome() {
            Outcome::Success => transaction.commit().await.map(|()| "committed"),
            _ => transaction.rollback().await.map(|()| "rolled back"),
        }?;
        tx.db.journal.note(format_args!("{}: transaction {done}", *tx.request));
        Ok(())
    }
}
