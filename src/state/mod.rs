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
mod stop;
mod version;
mod work;

pub use deferred::ScopeFactory;
pub(crate) use deferred::{Deferred, recognize_supplied};
pub(crate) use frame::{Awaiting, Frame, Instances, Progress, SingletonStack};
pub(crate) use job::{Job, Lists, Scratch};
pub(crate) use ledger::{Ledger, Owner, Phase, Wakeups};
pub(crate) use paused::{JobOutcome, Paused};
pub(crate) use pool::{open_scope, open_spare};
pub(crate) use root::{Closers, Root};
pub(crate) use scope::{
    Inherited, ScopeCells, ScopeHandle, ScopeLink, child, closed_scope, inherited, outermost,
    recycle,
};
pub(crate) use signal::{KeptWaker, Signal, wake_all, wake_pending};
pub(crate) use singletons::{SingletonCell, Singletons, Site};
pub use stop::StopSignal;
pub(crate) use version::{Commit, VersionPin};
pub(crate) use work::Work;
