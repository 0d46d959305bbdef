//! What changes while a program runs: the container's root, its versions, and each scope.
//!
//! This module holds the data and its bookkeeping. `run` and `close` do the work.

mod deferred;
mod frame;
mod job;
mod ledger;
mod paused;
mod pool;
mod registry;
mod root;
mod scope;
mod signal;
mod singletons;
mod version;

pub(crate) use deferred::{Deferred, RootLink};
pub(crate) use frame::{Awaiting, Cursor, Frame, Instances, SingletonStack};
pub(crate) use job::{Job, Scratch};
pub(crate) use paused::{Outcome as JobOutcome, Paused};
pub(crate) use ledger::{Ledger, Owner, Phase, Wakeups};
pub(crate) use pool::{open_scope, open_spare};
pub(crate) use root::{Closers, Root};
pub(crate) use scope::{
    Inherited, ScopeCells, ScopeHandle, ScopeLink, child, closed_scope, inherited, outermost, recycle,
};
pub(crate) use signal::{Signal, wake_all, wake_pending};
pub(crate) use singletons::{SingletonCell, Singletons, Site};
pub(crate) use version::{Commit, VersionPin};
