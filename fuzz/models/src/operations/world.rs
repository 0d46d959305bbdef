//! What the driver and the services share: the model, the planted faults and the spawned tasks.

use super::blueprint::Spec;
use super::instance::Core;
use super::model::{Id, Model, Owner};
use super::services::Source;
use slotwire::{CloseError, CloseFailureKind, Container, Outcome, Scope};
use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::panic::resume_unwind;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Poll, Waker};

/// An input that tells a constructor which scope it runs for, whichever task polls it.
pub(super) struct Tag(pub(super) usize);

/// The error, or panic, of that instance's constructor or finalizer.
#[derive(Debug)]
pub(super) struct Planted(pub(super) Id);

impl fmt::Display for Planted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the planted fault of instance {}", self.0)
    }
}

impl std::error::Error for Planted {}

/// What a constructor or finalizer does as it ends.
pub(super) enum Fate {
    Succeed,
    Fail,
    Panic,
    /// Closes a scope, which may be its own, and succeeds.
    Close(Tracked),
}

pub(super) struct World {
    pub(super) specs: Arc<[Spec]>,
    model: Mutex<Model>,
    pub(super) fates: Mutex<VecDeque<Fate>>,
    pub(super) spawned: Mutex<Vec<Pin<Box<dyn Future<Output = ()> + Send>>>>,
    /// Constructors and finalizers that wait to be woken by the driver.
    pub(super) sleepers: Mutex<Vec<Waker>>,
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl World {
    pub(super) fn new(specs: Arc<[Spec]>, has_spawner: bool) -> Arc<Self> {
        let model = Mutex::new(Model::new(specs.clone(), has_spawner));
        let (fates, spawned, sleepers) = Default::default();
        Arc::new(Self { specs, model, fates, spawned, sleepers })
    }

    /// Never hold this across a call into the library.
    pub(super) fn model(&self) -> MutexGuard<'_, Model> {
        lock(&self.model)
    }

    pub(super) fn initial_value(self: &Arc<Self>, service: usize) -> Core {
        let id = self.model().initial_value(service);
        Core::ready_made(self, id)
    }

    /// Is pending `times` times. It sleeps and yields in turn, as each can hide a lost wake-up.
    pub(super) async fn pause(&self, mut times: usize) {
        poll_fn(|cx| {
            let Some(fewer) = times.checked_sub(1) else { return Poll::Ready(()) };
            times = fewer;
            match times % 2 {
                0 => lock(&self.sleepers).push(cx.waker().clone()),
                _ => cx.waker().wake_by_ref(),
            }
            Poll::Pending
        })
        .await;
    }

    pub(super) fn meet_fate(&self, id: Id, is_finalizer: bool) -> Result<(), Planted> {
        let fate = lock(&self.fates).pop_front();
        match fate.unwrap_or(Fate::Succeed) {
            Fate::Succeed => {}
            Fate::Close(scope) => scope.close(Outcome::Failure),
            Fate::Fail => {
                self.model().fault_planted(id, is_finalizer, false);
                return Err(Planted(id));
            }
            Fate::Panic => {
                self.model().fault_planted(id, is_finalizer, true);
                // Unlike `panic!`, this skips the panic hook, which under libFuzzer aborts.
                resume_unwind(Box::new(Planted(id)));
            }
        }
        Ok(())
    }
}

#[derive(Clone)]
enum Inner {
    Container(Container),
    Scope(Scope),
}

/// A clone of the container or of a scope. The model hears of its end before the library does.
#[derive(Clone)]
pub(super) struct Tracked {
    count: Count,
    inner: Inner,
}

struct Count(Arc<World>, Owner);

impl Clone for Count {
    fn clone(&self) -> Self {
        self.0.model().owner_mut(self.1).clones += 1;
        Self(self.0.clone(), self.1)
    }
}

impl Drop for Count {
    fn drop(&mut self) {
        self.0.model().clone_dropped(self.1);
    }
}

impl Tracked {
    pub(super) fn container(world: &Arc<World>, container: Container) -> Self {
        Self { count: Count(world.clone(), Owner::Container), inner: Inner::Container(container) }
    }

    pub(super) fn owner(&self) -> Owner {
        self.count.1
    }

    pub(super) fn world(&self) -> &Arc<World> {
        &self.count.0
    }

    pub(super) fn source(&self) -> Source<'_> {
        match &self.inner {
            Inner::Container(container) => Source::Container(container),
            Inner::Scope(scope) => Source::Scope(scope),
        }
    }

    /// A scope of the container, or a child of the scope.
    pub(super) fn open(&self) -> Self {
        let owner = self.world().model().open_scope(self.owner());
        let scope = match &self.inner {
            Inner::Container(container) => container.scope(),
            Inner::Scope(scope) => scope.child(),
        };
        Self { count: Count(self.world().clone(), owner), inner: Inner::Scope(scope) }
    }

    /// Provides the [`Tag`]. It is left until the first resolve, so that some scopes stay empty.
    pub(super) fn tag(&self) {
        if let (Inner::Scope(scope), Owner::Scope(id)) = (&self.inner, self.owner()) {
            let is_due = self.world().model().take_tag(id);
            if is_due {
                scope.provide(Tag(id)).expect("an open scope without a tag");
            }
        }
    }

    pub(super) fn close(self, outcome: Outcome) {
        let (world, inner, expected) = self.begin_close(outcome);
        let result = match inner {
            Inner::Container(container) => container.close_with(outcome),
            Inner::Scope(scope) => scope.close_with(outcome).map(|()| 0),
        };
        expected.check(&world, result);
    }

    pub(super) async fn close_async(self, outcome: Outcome) {
        let owner = self.owner();
        let is_first = self.world().model().is_open(owner);
        let (world, inner, expected) = self.begin_close(outcome);
        let result = match inner {
            Inner::Container(container) => container.close_async_with(outcome).await,
            Inner::Scope(scope) => scope.close_async_with(outcome).await.map(|()| 0),
        };
        if is_first && result.is_ok() {
            world.model().close_succeeded(owner);
        }
        expected.check(&world, result);
        if is_first {
            world.model().close_awaited(owner);
        }
    }

    /// The close begins at the first poll that finds no scope open.
    pub(super) async fn shutdown(self) {
        let world = self.world().clone();
        let Inner::Container(container) = self.inner else { return };
        world.model().refuses_scopes = true;
        let mut shutdown = pin!(container.shutdown(None));
        // Declared last, so that a cancellation drops it first.
        let mut count = Some(self.count);
        let result = poll_fn(|cx| {
            if world.model().open_scopes() == 0 {
                world.model().close(Owner::Container, Outcome::Success);
                count = None;
            }
            shutdown.as_mut().poll(cx)
        });
        Expected::OpenScopes(0).check(&world, result.await);
    }

    fn begin_close(self, outcome: Outcome) -> (Arc<World>, Inner, Expected) {
        let (world, owner) = (self.world().clone(), self.owner());
        let open = if owner == Owner::Container { world.model().open_scopes() } else { 0 };
        let is_refused = world.model().refuses_close(owner, outcome);
        let expected = if is_refused { Expected::AlreadyEnded } else { Expected::OpenScopes(open) };
        world.model().close(owner, outcome);
        drop(self.count);
        (world, self.inner, expected)
    }
}

/// What a close must report, apart from the failures of finalizers.
enum Expected {
    OpenScopes(usize),
    AlreadyEnded,
}

impl Expected {
    fn check(self, world: &World, result: Result<usize, CloseError>) {
        let Self::OpenScopes(expected) = self else {
            let error = result.expect_err("a close passed for a success after a rollback");
            let kinds: Vec<_> = error.failures().iter().map(|failure| failure.kind()).collect();
            return assert_eq!(kinds, [CloseFailureKind::AlreadyEnded]);
        };
        let open = result.as_ref().map_or_else(CloseError::open_scopes, |&open| open);
        if let Err(error) = result {
            world.model().close_failed(&error);
        }
        assert_eq!(open, expected, "the number of scopes that were open at the close");
    }
}
