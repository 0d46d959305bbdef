//! What changes while a program runs: the container's root, its versions, and each scope.
//!
//! This module holds the data and its bookkeeping. `run` and `close` do the work. The files are
//! listed in the order that they build on each other.

pub(crate) mod trail;
mod wakers;

mod stop;
mod watch;

mod ledger;
mod work;

mod owners;

mod closing;
mod job;
mod singletons;

mod version;

mod pool;
mod root;
mod site;
mod swap;

mod deferred;
mod scope;

pub(crate) use closing::{Wakeups, ledger_of};
pub use deferred::ScopeFactory;
pub(crate) use deferred::{Deferred, recognize_supplied};
pub(crate) use ledger::{Mail, Why};
pub(crate) use owners::{
    Claim, Closers, Closing, Drain, Enlisted, Job, JobOutcome, Ledger, Making, Owner, Paused,
    Resumable, Root, ScopeBorrow, ScopeCells, ScopeHandle, ScopeState, Scratch, SingletonCell,
    Singletons, Stage, VersionPin, Watch,
};
pub(crate) use pool::{open_spare, put as pool};
pub(crate) use scope::{Inherited, child, inherited, leave_parent, let_go, open_scope, outermost};
pub(crate) use site::Site;
pub use stop::StopSignal;
pub(crate) use swap::Commit;
pub(crate) use version::BlockUse;
pub(crate) use wakers::{KeptWaker, wake_pending};
pub(crate) use work::Work;
