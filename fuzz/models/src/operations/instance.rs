//! What every service contains: it tells the model of each step in its life.

use super::model::Id;
use super::services::Resolved;
use super::world::{Planted, World};
use slotwire::{Dep, Ending, Owned};
use std::sync::Arc;

pub(super) trait Probe: Send + Sync + 'static {
    fn core(&self) -> &Core;
}

/// A `Dep`, `Arc` or `Owned` of any service.
pub(super) trait Share: Send + Sync + 'static {
    fn target(&self) -> &Core;
    fn try_clone(&self) -> Option<Box<dyn Share>>;
}

macro_rules! counted_share {
    ($($pointer:ident)*) => {$(
        impl<T: Probe + ?Sized> Share for $pointer<T> {
            fn target(&self) -> &Core {
                self.core()
            }

            fn try_clone(&self) -> Option<Box<dyn Share>> {
                Some(Box::new(self.clone()))
            }
        }
    )*};
}

counted_share!(Dep Arc);

impl<T: Probe> Share for Owned<T> {
    fn target(&self) -> &Core {
        self.core()
    }

    fn try_clone(&self) -> Option<Box<dyn Share>> {
        None
    }
}

/// A share that the model knows of, so that it can object to an early `Drop`.
pub(super) struct Held(Box<dyn Share>);

impl Held {
    pub(super) fn new(share: Box<dyn Share>) -> Self {
        let core = share.target();
        core.touch();
        core.world.model().instances[core.id].holders += 1;
        Self(share)
    }

    pub(super) fn core(&self) -> &Core {
        self.0.target()
    }

    pub(super) fn try_clone(&self) -> Option<Self> {
        self.0.try_clone().map(Self::new)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        // After a failed check the share may dangle, and a crash would hide the message.
        if !self.core().world.model().has_failed() {
            self.core().touch();
            self.core().world.model().instances[self.core().id].holders -= 1;
        }
    }
}

/// A `Lazy` or a `Factory`.
pub(super) struct Link {
    pub(super) service: usize,
    pub(super) is_lazy: bool,
    pub(super) call: Box<dyn Fn() -> Resolved + Send + Sync>,
}

pub(super) struct Core {
    pub(super) id: Id,
    /// A copy of `id` on the heap. AddressSanitizer cannot see into an arena, but sees this freed.
    seal: Box<Id>,
    pub(super) dependencies: Vec<Held>,
    pub(super) links: Vec<Link>,
    pub(super) world: Arc<World>,
}

impl Core {
    pub(super) fn ready_made(world: &Arc<World>, id: Id) -> Self {
        let (dependencies, links) = (Vec::new(), Vec::new());
        Self { id, seal: Box::new(id), dependencies, links, world: world.clone() }
    }

    /// The start of a constructor. Dropping the result instead of finishing it is a cancellation.
    pub(super) fn begin(
        world: &Arc<World>,
        service: usize,
        scope: Option<usize>,
        shares: Vec<Box<dyn Share>>,
        links: Vec<Link>,
    ) -> Self {
        let dependencies: Vec<Held> = shares.into_iter().map(Held::new).collect();
        let ids = dependencies.iter().map(|held| held.core().id).collect();
        let id = world.model().constructor_began(service, scope, ids);
        Self { id, seal: Box::new(id), dependencies, links, world: world.clone() }
    }

    pub(super) fn finish(self) -> Result<Self, Planted> {
        self.world.meet_fate(self.id, false)?;
        self.touch();
        self.world.model().constructor_ended(self.id);
        Ok(self)
    }

    pub(super) fn begin_finalizer(&self, turn: usize, ending: Option<Ending>) -> RunningFinalizer {
        self.touch();
        self.world.model().finalizer_began(self.id, turn, ending.map(|it| it.outcome()));
        RunningFinalizer { world: self.world.clone(), id: self.id, has_ended: false }
    }

    /// Reads the memory of this instance and of those it holds.
    pub(super) fn touch(&self) {
        for core in self.dependencies.iter().map(Held::core).chain([self]) {
            assert_eq!(*core.seal, core.id, "an instance was used after its `Drop`");
        }
    }
}

impl Drop for Core {
    fn drop(&mut self) {
        self.touch();
        self.world.model().dropped(self.id);
        *self.seal = Id::MAX;
    }
}

/// Dropping it instead of finishing it is a cancellation.
pub(super) struct RunningFinalizer {
    world: Arc<World>,
    id: Id,
    has_ended: bool,
}

impl RunningFinalizer {
    pub(super) fn finish(mut self) -> Result<(), Planted> {
        self.has_ended = true;
        self.world.model().tally.finalizers_run += 1;
        self.world.meet_fate(self.id, true)
    }
}

impl Drop for RunningFinalizer {
    fn drop(&mut self) {
        let mut model = self.world.model();
        model.instances[self.id].is_finalizing = false;
        if !self.has_ended {
            model.finalizer_failed(self.id);
        }
    }
}
