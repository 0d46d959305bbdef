//! The pools, which live as long as the container, and the transaction, which lasts one scope.

use crate::journal::Journal;
use crate::request::Origin;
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

pub async fn connect(config: Dep<DbConfig>) -> anyhow::Result<SqlitePool> {
    let options = SqliteConnectOptions::new()
        .filename(&config.path)
        .create_if_missing(true)
        // A reader then holds no lock that a writer waits for.
        .journal_mode(SqliteJournalMode::Wal);
    let limits = SqlitePoolOptions::new().max_connections(config.max_connections);
    (limits.connect_with(options).await)
        .with_context(|| format!("cannot open the database {}", config.path.display()))
}

/// A start-up job. It adds what is missing, so it also brings an older file up to date.
pub async fn create_schema(tx: Dep<Tx>) -> anyhow::Result<()> {
    sqlx::raw_sql(include_str!("schema.sql")).execute(&mut *tx.connection().await?).await?;
    Ok(())
}

/// An export keeps its connection for as long as its client takes, so it must not be one that a
/// writer needs.
#[derive(Clone)]
pub struct ExportPool(SqlitePool);

impl ExportPool {
    pub fn beside(pool: SqlitePool) -> Self {
        Self(pool.options().clone().connect_lazy_with((*pool.connect_options()).clone()))
    }

    pub async fn close(exports: Dep<Self>) {
        exports.0.close().await;
    }
}

/// The scope's transaction. It begins at the first query, so a client that is slow to send its
/// request holds no connection.
pub struct Tx {
    state: Mutex<State>,
    pool: SqlitePool,
    exports: ExportPool,
    journal: Journal,
    origin: Origin,
}

enum State {
    Unused,
    Open(Transaction<'static, Sqlite>),
    Finished,
}

impl Tx {
    pub fn new(pool: SqlitePool, exports: ExportPool, journal: Journal, origin: Origin) -> Self {
        Self { state: Mutex::new(State::Unused), pool, exports, journal, origin }
    }

    /// A request that writes should write first: SQLite waits for its turn then, but refuses at
    /// once to upgrade a transaction that has already read.
    pub async fn connection(&self) -> anyhow::Result<MappedMutexGuard<'_, SqliteConnection>> {
        self.begin_on(&self.pool).await
    }

    /// Like [`connection`](Self::connection), for a request that reads at its client's pace.
    pub async fn export_connection(
        &self,
    ) -> anyhow::Result<MappedMutexGuard<'_, SqliteConnection>> {
        self.begin_on(&self.exports.0).await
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
        let Ok(connection) = connection else { bail!("the transaction has ended") };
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
        if let Origin(Some(request)) = &tx.origin {
            tx.journal.note(format_args!("{}: transaction {done}", **request));
        }
        Ok(())
    }
}
