use super::handle::Handle;
use super::resolving::{self, resolving_methods};
use super::scope::Scope;
use crate::arena::{Index, Ref, Shape};
use crate::check;
use crate::close::{self, Close};
use crate::ending::{Ending, Outcome};
use crate::error::{BuildError, CloseError, CloseFailure, ResolveError};
use crate::key::{Key, SlotId};
use crate::plan::Plan;
use crate::register::Builder;
use crate::run;
use crate::state::{self, Root, Singletons, Site, VersionPin};
use crate::sync::OrderingArc;
use std::error::Error;
use std::fmt;
use std::sync::{Arc, Weak};
use std::time::Instant;

/// A checked, frozen set of services. It owns the singletons and opens scopes.
///
/// Clones share everything. Dropping the last one closes the container, and with it every scope
/// that is still open.
///
/// ```
/// let mut services = slotwire::Container::builder();
/// services.singleton(|| String::from("shared"));
/// let container = services.build()?;
/// assert_eq!(*container.get::<String>()?, "shared");
/// container.close()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Container(OrderingArc<Inner>);

struct Inner {
    /// A clone of the singletons' own, so that a warm `get` follows one pointer less.
    index: Index,
    /// What this container's blocks are known by.
    address: Weak<Root>,
    /// Last, so that with the others gone the close can drop each singleton right after its finalizer.
    singletons: CloseOnDrop,
}

struct CloseOnDrop {
    /// Optional only so that the close can take it.
    singletons: Option<Singletons>,
    /// False in a container that a `ScopeFactory` has given out.
    is_armed: bool,
}

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        if let Some(singletons) = self.singletons.take().filter(|_| self.is_armed) {
            close::abandon_container(singletons);
        }
    }
}

impl Builder {
    /// Checks the wiring and freezes it. No constructor runs.
    ///
    /// The error lists every missing dependency, cycle, captive dependency and duplicate, with the
    /// file and line of each registration.
    pub fn build(mut self) -> Result<Container, BuildError> {
        self.entries.iter_mut().for_each(|entry| state::recognize_supplied(&mut entry.needs));
        let checked = check::check(self.entries, self.rules, self.mistakes)?;
        let plan = Plan::new(checked, self.repeated_modules);
        Ok(Container::new(Root::start(plan, self.hooks, close::CLOSERS), true))
    }
}

impl Container {
    /// An empty set of registrations.
    pub fn builder() -> Builder {
        Builder::default()
    }

    pub(super) fn new(singletons: Singletons, closes_on_drop: bool) -> Self {
        let (index, address) = (singletons.index().clone(), Arc::downgrade(singletons.root()));
        let singletons = CloseOnDrop { singletons: Some(singletons), is_armed: closes_on_drop };
        Self(OrderingArc::new(Inner { index, address, singletons }))
    }

    #[inline]
    pub(crate) fn root(&self) -> &Arc<Root> {
        self.singletons().root()
    }

    #[inline]
    pub(crate) fn singletons(&self) -> &Singletons {
        self.0.singletons.singletons.as_ref().expect("it stays until the drop")
    }

    #[inline(always)]
    fn warm<T: ?Sized + 'static>(&self) -> Result<Ref<'_, T>, Option<SlotId>> {
        self.0.index.get()
    }

    #[inline(always)]
    fn site(&self) -> Option<Site<'_>> {
        self.root().is_open().then(|| self.singletons().site())
    }

    resolving_methods!();

    /// Opens a scope. Once a close or a shutdown has begun, the scope is already closed.
    #[inline(always)]
    pub fn scope(&self) -> Scope {
        let spare = state::open_spare(&self.0.address, None);
        Scope(spare.unwrap_or_else(|| state::open_scope(self.singletons(), &self.0.address)))
    }

    /// Whether `scope` was opened by this container, directly or as a descendant of one that was.
    pub fn owns(&self, scope: &Scope) -> bool {
        scope.0.owner().ptr_eq(&self.0.address)
    }

    /// Looks up a singleton ahead of time. It is built at the handle's first use.
    pub fn handle<T: ?Sized + Send + Sync + 'static>(&self) -> Result<Handle<T>, ResolveError> {
        let (site, slot) = resolving::locate(self.site(), Shape::of::<T>(), None)?;
        Handle::new(site.singletons.root(), slot)
    }

    /// Whether anything answers `key`.
    pub fn is_registered(&self, key: &Key) -> bool {
        !self.root().plan.directory.find_key(key).is_empty()
    }

    /// Builds every singleton, in dependency order, so that no request pays for a first use.
    ///
    /// It stops at the first error. What was built stays, and is finalized at the close.
    ///
    /// ```
    /// # let mut services = slotwire::Container::builder();
    /// services.try_singleton(|| "not a port".parse::<u16>());
    /// let container = services.build()?;
    /// assert!(container.warm_up().is_err()); // At start-up, and not in the first request.
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn warm_up(&self) -> Result<(), ResolveError> {
        let (version, singletons) = self.to_warm_up()?;
        run::build_all(version.site(), &singletons)
    }

    /// Like [`warm_up`](Self::warm_up), and runs independent async constructors concurrently.
    ///
    /// To set a time limit, wrap it in your executor's timeout. That cancels the constructors in
    /// progress, as an error does.
    pub async fn warm_up_async(&self) -> Result<(), ResolveError> {
        let (version, singletons) = self.to_warm_up()?;
        run::build_all_async(version.site(), &singletons, drop).await
    }

    pub(crate) fn to_warm_up(&self) -> Result<(VersionPin, Vec<SlotId>), ResolveError> {
        let plan = &self.root().plan;
        let version = self
            .singletons()
            .pin_current()
            .ok_or_else(|| ResolveError::closed(&Key::of::<Self>()))?;
        let is_wanted = |&id: &SlotId| {
            let slot = plan.slot(id);
            slot.is_singleton() && !slot.entry.displaced && slot.entry.role.answers_key()
        };
        Ok((version, plan.order.iter().copied().filter(is_wanted).collect()))
    }

    /// How many scopes are open, children included. This visits every scope.
    pub fn open_scopes(&self) -> usize {
        self.root().open_scopes()
    }

    /// How many versions besides the current one have yet to be finalized.
    pub fn draining_versions(&self) -> usize {
        self.root().draining_versions()
    }

    /// Sends `error` to the [hook](Builder::on_error). For integrations that have no caller to tell.
    pub fn report(&self, error: &(dyn Error + Send + Sync + 'static)) {
        self.root().hooks.report(error);
    }

    /// Closes the scopes that are still open, then finalizes the singletons, newest first.
    ///
    /// This never waits. From the first async finalizer on, the work goes to the
    /// [spawner](Builder::spawner). If scopes were open, the error says how many; when there is no
    /// error, the [hook](Builder::on_error) is told.
    pub fn close(self) -> Result<(), CloseError> {
        let root = self.root().clone();
        self.close_with(Outcome::Success).map(|open| report_open_scopes(&root, open))
    }

    /// Like [`close`](Self::close), and waits for async finalizers and running constructors.
    ///
    /// It also finishes whatever earlier closes left for want of a spawner.
    pub async fn close_async(self) -> Result<(), CloseError> {
        let root = self.root().clone();
        let open = self.close_async_with(Outcome::Success).await?;
        report_open_scopes(&root, open);
        Ok(())
    }

    /// Like [`close`](Self::close), with an outcome or a deadline. Returns how many scopes were open.
    pub fn close_with(self, ending: impl Into<Ending>) -> Result<usize, CloseError> {
        let (mut close, open) = self.begin_close(ending.into(), false);
        conclude(close.run(), open)
    }

    /// Like [`close_async`](Self::close_async), with an outcome or a deadline. Returns how many
    /// scopes were open.
    pub fn close_async_with(
        self,
        ending: impl Into<Ending>,
    ) -> impl Future<Output = Result<usize, CloseError>> + Send + 'static {
        let ending = ending.into();
        async move {
            let (close, open) = self.begin_close(ending, true);
            conclude(close.await, open)
        }
    }

    /// Shuts down gracefully: admits no new scopes, waits for the open ones, then closes.
    ///
    /// Open scopes keep working meanwhile, and may open children. At `deadline` those left are
    /// closed as abandoned, and their number is returned. The deadline binds finalizers too.
    pub async fn shutdown(self, deadline: Option<Instant>) -> Result<usize, CloseError> {
        close::wait_for_scopes(self.root(), deadline).await;
        let outcome = Outcome::Success;
        self.close_async_with(Ending { outcome, deadline }).await
    }

    /// Gives up this clone before any finalizer runs.
    fn begin_close(self, ending: Ending, take_over: bool) -> (Close, usize) {
        close::begin_container(self.singletons().clone(), ending, take_over)
    }
}

fn conclude(closed: Result<(), CloseError>, open_scopes: usize) -> Result<usize, CloseError> {
    closed.map(|()| open_scopes).map_err(|error| match open_scopes {
        0 => error,
        _ => error.and(CloseFailure::scopes_open(open_scopes)),
    })
}

pub(crate) fn report_open_scopes(root: &Arc<Root>, open_scopes: usize) {
    if open_scopes > 0 {
        root.hooks.report_failures(vec![CloseFailure::scopes_open(open_scopes)]);
    }
}

impl fmt::Debug for Container {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Container").field("is_open", &self.root().is_open()).finish_non_exhaustive()
    }
}

// A constructor or finalizer that panics leaves the container as it was.
impl std::panic::UnwindSafe for Container {}
impl std::panic::RefUnwindSafe for Container {}
