//! Who owns what while a program runs. These types refer to each other, so they are declared
//! together. What each of them does is in the file of its name.
//!
//! ```text
//! scope ──► Singletons ──► Store ──► Root ──► Version ──► the blocks of its scopes
//!   └─► Job ──► VersionPin ──► Singletons
//! ```

use super::ledger::{self, Records};
use super::stop::StopSignal;
use super::wakers::KeptWaker;
use super::watch;
use crate::arena::{
    self, Berth, Counted, Depot, Gate, Index, Link, List, Listed, Node, Once, OnceNode, Shelf,
    Slot, Started,
};
use crate::error::ResolveError;
use crate::hooks::Hooks;
use crate::key::SlotId;
use crate::plan::Plan;
use crate::sync::{
    ArcSwap, ArcSwapOption, AtomicBool, AtomicU64, AtomicUsize, Mutex, OrderingArc, OrderingWeak,
};
use crate::trace::Span;
use crossbeam::utils::CachePadded;
use std::sync::{Arc, OnceLock, Weak};

pub(crate) type ScopeHandle = arena::Handle<ScopeState>;
pub(crate) type ScopeBorrow = arena::Borrow<ScopeState>;
pub(crate) type ScopeLink = Link<ScopeState>;
pub(crate) type ScopeCells<'a> = arena::Cells<'a, ScopeState>;
pub(crate) type Claim = arena::Claim<ScopeState>;
pub(crate) type Closing = arena::Closing<ScopeState>;
pub(crate) type Ledger<'a> = ledger::Ledger<'a, ScopeState, Paused>;
pub(crate) type Watch = watch::Watch<Paused>;
pub(crate) type Enlisted = watch::Enlisted<Paused>;

/// What the clones of a container share.
pub(crate) struct Root {
    pub(crate) plan: Plan,
    pub(crate) hooks: Hooks,
    pub(crate) closers: Closers,
    pub(crate) stop: StopSignal,
    /// Weak, so that the close can drop each singleton right after its finalizer. It is set before
    /// the root is shared, so reading it never waits.
    pub(super) store: OnceLock<OrderingWeak<Store>>,
    /// `None` once the container closes.
    pub(super) current: ArcSwapOption<Version>,
    pub(super) refuses_new_scopes: AtomicBool,
    /// No `Container` is left, so nobody can call `close_async` any more.
    pub(super) is_unowned: AtomicBool,
    /// The obstacles to its close are the constructors that it runs, the blocks, and the drains.
    pub(super) gate: Gate,
    pub(super) records: Records<ScopeState, Paused>,
    /// Every version that has a user.
    pub(super) versions: List<Arc<Version>>,
    pub(super) drains: List<Drain>,
    /// Later singletons get higher numbers.
    pub(super) last_serial: AtomicU64,
    /// No request takes this lock.
    pub(super) swaps: Mutex<Swaps>,
    // Padded, so that trading blocks does not take the fields above from other cores.
    pub(super) depot: CachePadded<Depot<ScopeState>>,
}

/// What swaps and the container's close keep each other out of.
#[derive(Default)]
pub(super) struct Swaps {
    /// Replaced at every swap and at the close. Handles cache this and not the version, so that an
    /// idle one keeps no other service in memory.
    pub(super) beacon: Option<Arc<ArcSwap<()>>>,
    /// Set by the next swap, for the workers that hold a version.
    pub(super) next_swap: Option<StopSignal>,
    /// `Container::run` has begun.
    pub(super) has_run: bool,
}

/// How earlier stages start a close, which is a later one.
pub(crate) struct Closers {
    /// For a scope that has lost its last handle.
    pub(crate) abandon: fn(ScopeHandle),
    /// For a close that has nothing left to wait for, and nobody at work on it.
    pub(crate) resume: fn(Resumable),
}

/// The singletons that no swap affects. Whoever can borrow one holds this.
pub(super) struct Store {
    /// Optional only so that it can go first.
    pub(super) index: Option<Index>,
    pub(super) cells: Vec<SingletonCell>,
    pub(super) root: Arc<Root>,
}

#[derive(Default)]
pub(crate) struct SingletonCell {
    pub(super) node: OnceNode,
    pub(super) watch: Once<Watch>,
    /// Its instance's place in the order of all singletons, or zero.
    pub(super) serial: AtomicU64,
    /// How many versions hold this cell and have not drained.
    pub(super) holders: AtomicUsize,
    /// Someone is making the instance, or has made it.
    pub(super) is_taken: AtomicBool,
    /// Swapped in, so it depends on nothing, whatever the slot's constructor takes.
    pub(super) is_given: bool,
}

/// One version of the singletons that a swap can replace.
pub(super) struct Version {
    /// Made for its first scope.
    pub(super) shelf: Once<Shelf>,
    pub(super) cells: Vec<Arc<SingletonCell>>,
    /// Being current is one use. Each pin is another, and so is each block in `blocks`.
    pub(super) users: AtomicUsize,
    pub(super) blocks: List<Listed<ScopeState>>,
    /// Its blocks have been marked stale, so a new one must mark itself.
    pub(super) is_retired: AtomicBool,
    /// Its entry in the root's `versions`.
    pub(super) listing: Slot<Arc<Version>>,
    pub(super) root: Weak<Root>,
}

/// The close of a version that has lost its last user.
pub(crate) struct Drain {
    pub(crate) root: Arc<Root>,
    pub(super) gate: Gate,
    pub(super) records: Records<ScopeState, Paused>,
    /// Oldest first. Whoever takes them has the close.
    pub(super) cells: Slot<Vec<Arc<SingletonCell>>>,
}

/// Keeps a container's singletons in memory. It does not keep the container open.
#[derive(Clone)]
pub(crate) struct Singletons {
    /// Outside a scope, set only for what a swap can affect.
    pub(super) version: Option<Arc<Version>>,
    pub(super) store: OrderingArc<Store>,
    /// The position of the versioned singleton whose `Lazy` or `Factory` is resolving.
    pub(super) holder: Option<u32>,
}

/// The singletons, and a use of their version if they have one.
pub(crate) struct VersionPin(pub(super) Singletons);

/// What a block holds until it goes stale.
pub(crate) struct Home {
    pub(crate) singletons: Singletons,
    /// Its entry among its version's blocks.
    pub(super) listing: Once<Listed<ScopeState>>,
}

/// What a block keeps for one scope, beside its cells.
#[derive(Default)]
pub(crate) struct ScopeState {
    pub(super) records: Records<ScopeState, Paused>,
    /// For the lead's job.
    pub(crate) berth: Berth<Paused>,
    /// Its entry among its parent's children.
    pub(super) seat: Slot<ScopeLink>,
}

/// The three things that close, seen from outside.
#[derive(Clone)]
pub(crate) enum Owner {
    Scope(ScopeLink),
    Drain(Counted<Drain>),
    Root(Arc<Root>),
}

/// A close that someone has to take up.
pub(crate) enum Resumable {
    /// If it is still parked for its obstacles.
    Unblocked(Owner),
    /// Whatever it is waiting for.
    Any(Owner),
}

/// The making of one service, as data, so that it can pause and be taken up by someone else.
pub(crate) struct Job {
    pub(crate) slot: SlotId,
    /// Where the path in an error starts.
    pub(crate) asked: SlotId,
    /// In a scope, unless nothing has to wait for it. It has a scoped service's own future.
    pub(crate) claim: Option<Claim>,
    /// That of the constructor that is running.
    pub(crate) span: Span,
    pub(crate) scratch: Scratch,
}

/// Working memory for a job that makes transients, or runs outside a scope.
#[derive(Default)]
pub(crate) struct Scratch(pub(super) Option<Box<Lists>>);

#[derive(Default)]
pub(crate) struct Lists {
    /// The async constructor that is running, unless it is a scoped service's.
    pub(crate) started: Option<Started>,
    /// The transient that is being made for the service, then one for that, and so on.
    pub(crate) transients: Vec<Making>,
    /// The transients that are made, and wait for their dependents' constructors.
    pub(crate) made: Vec<Option<Node>>,
    /// Outside a scope, this keeps the singletons that a job uses from being finalized.
    pub(crate) pin: Option<VersionPin>,
}

/// How far the transients of one constructor have come.
#[derive(Clone, Copy)]
pub(crate) struct Making {
    pub(crate) slot: SlotId,
    /// Its first dependency that has not been looked at.
    pub(crate) next_wire: usize,
    /// Where its transients start in `made`.
    pub(crate) start: usize,
}

/// A share if the service is a transient, or else nothing, since it is in its cell. Or a panic.
pub(crate) type JobOutcome = std::thread::Result<Result<Option<Node>, ResolveError>>;

/// A job that has had to wait. It lies in a berth, and its first caller holds the ticket to it.
pub(crate) struct Paused {
    pub(crate) stage: Stage,
    /// The waker that it was last polled with, unless others wait for it too.
    pub(crate) first: Option<KeptWaker>,
    /// A guest's entry among the ledger's jobs.
    pub(crate) listing: Option<Counted<Counted<Watch>>>,
}

pub(crate) enum Stage {
    Running(Job),
    /// Someone else has ended it, and left this for its first caller.
    Ended(Option<JobOutcome>),
}
