//! What the threads and callbacks of one round share.

use super::audit::{Audit, Held};
use super::graph;
use super::mischief::{self, Callback, Tally, below, misbehave};
use super::tasks::{Origin, Task};
use slotwire::{CloseError, Container, Scope};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::task::Waker;

/// Things to pick from at random. None is dropped under the lock, since that may re-enter.
pub struct Bag<T>(Mutex<Vec<T>>);

impl<T> Default for Bag<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Bag<T> {
    pub fn put(&self, item: T) {
        self.0.lock().unwrap().push(item);
    }

    pub fn len(&self) -> usize {
        self.0.lock().unwrap().len()
    }

    pub fn take(&self) -> Option<T> {
        self.take_if(|_| true)
    }

    pub fn take_if(&self, suits: impl Fn(&T) -> bool) -> Option<T> {
        let mut items = self.0.lock().unwrap();
        let (length, start) = (items.len(), below(items.len().max(1)));
        let found = (start..length).chain(0..start).find(|&at| suits(&items[at]))?;
        Some(items.swap_remove(found))
    }

    pub fn clone_one(&self) -> Option<T>
    where
        T: Clone,
    {
        let items = self.0.lock().unwrap();
        items.get(below(items.len().max(1))).cloned()
    }
}

pub struct World {
    pub audit: Arc<Audit>,
    pub tally: Arc<Tally>,
    pub panic_odds: usize,
    pub re_entry_odds: usize,
    /// Otherwise every async finalizer must run.
    pub loses_spawned_tasks: bool,
    pub container: Bag<Container>,
    pub scopes: Bag<Scope>,
    pub strays: Bag<Arc<Held>>,
    pub tasks: Bag<Task>,
    pub sleepers: Bag<Waker>,
}

impl World {
    pub fn new(seed: u64, tally: Arc<Tally>) -> Arc<Self> {
        let (container, scopes, strays, tasks, sleepers) = Default::default();
        let world = Self {
            audit: Arc::default(),
            tally,
            panic_odds: [5, 15, 60][seed as usize % 3],
            re_entry_odds: [6, 10, 20, 20, 80][seed as usize % 5],
            loses_spawned_tasks: seed % 7 < 3,
            container,
            scopes,
            strays,
            tasks,
            sleepers,
        };
        world.audit.may_defer.store(world.loses_spawned_tasks, Relaxed);
        Arc::new(world)
    }

    pub fn start(&self) {
        let mut services = Container::builder();
        graph::register(&mut services);
        let audit = self.audit.clone();
        services.on_error(move |error| {
            audit.heard(error.downcast_ref::<CloseError>().expect("a close error"));
            misbehave(Callback::Hook);
        });
        services.spawner(|future| {
            let world = mischief::world().expect("a thread of the test");
            if world.loses_spawned_tasks {
                misbehave(Callback::Spawner);
            }
            world.tasks.put(Task::new(Origin::Spawner, future));
            misbehave(Callback::Spawner);
        });
        self.container.put(services.build().unwrap());
    }
}
