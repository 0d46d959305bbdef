//! The life of one worker: start it, wait for it, and after a swap start it again.
//!
//! A worker is a singleton to the engine, so a swap that affects it gives it a new cell, and sets
//! the signal of the instance in the old one. One loop starts them all, so two never run at once.

use super::futures::{Caught, until, yield_now};
use super::shared::{App, Closer, Returned};
use super::start::make;
use super::task::Task;
use crate::arena::Dep;
use crate::error::RunFailure;
use crate::key::SlotId;
use crate::state::{Singletons, VersionPin, Work};
use crate::sync::Mutex;
use crate::trace::{self, Span};
use std::future::pending;
use std::sync::Arc;

/// One instance of a worker.
struct Instance<'a> {
    app: &'a App,
    singletons: &'a Singletons,
    slot: SlotId,
    /// The address of its cell.
    cell: usize,
    hold: Arc<Hold>,
}

/// Keeps what the worker was given from being finalized, by a swap or by a dropped `run`.
struct Hold {
    version: Mutex<Option<VersionPin>>,
    _closer: Arc<Closer>,
}

pub(super) async fn supervise(app: &App, singletons: &Singletons, slot: SlotId) {
    while !app.is_stopping()
        && let Some(version) = singletons.pin_current()
    {
        let pin = Mutex::new(version.site().singletons.pin_for(slot));
        let hold = Arc::new(Hold { version: pin, _closer: app.closer.clone() });
        let cell = version.site().cell_owner(slot);
        let instance = Instance { app, singletons, slot, cell, hold };
        let goes_on = instance.live(version).await;
        instance.hold_on_to(None);
        if !goes_on {
            return;
        }
        // The old version's finalizers get their turn first, though nothing waits for them.
        yield_now().await;
    }
}

impl Instance<'_> {
    /// Whether the worker has ended only to make way for a successor.
    async fn live(&self, version: VersionPin) -> bool {
        let (app, slot) = (self.app, self.slot);
        let interrupted = until(self.replaced(), app.root.stop.wait());
        let made = until(Caught::new(make(version.site(), slot)), interrupted).await;
        app.release(version);
        // A swap sets the signal only of an instance that was made before it. This takes the swaps'
        // lock, so either a swap sees the instance, or the test below sees that swap.
        drop(app.root.next_swap());
        let Some(made) = made.filter(|_| self.follow_swaps()) else { return true };
        let returned = match made {
            Ok(Ok(work)) => return self.work(work).await,
            Ok(Err(error)) if app.is_due_to_stop(&error) => return false,
            Ok(Err(error)) => Ok(Err(error.into())),
            Err(panic) => Err(panic),
        };
        app.settle(slot, returned)
    }

    async fn work(&self, work: Dep<Work>) -> bool {
        let (app, entry) = (self.app, self.app.entry(self.slot));
        trace::step(format_args!("starting {}", entry.key));
        let (call, stop) = (Caught::new(work.take()), work.stop.clone());
        drop(work);
        let call = Span::worker(&entry.key).instrument(async move {
            let returned: Returned = call.await;
            (returned, stop.is_set())
        });
        let mut task = Task::start(&app.root.hooks, Box::pin(call), self.hold.clone());
        let following = async {
            self.replaced().await;
            pending::<()>().await;
        };
        let ended = match until(task.ended(), until(following, app.overdue.wait())).await {
            Some(ended) => ended.ok_or_else(|| RunFailure::dropped(entry, &entry.key)),
            None => match task.cancel() {
                Some(ended) => Ok(ended),
                None => {
                    app.fail(RunFailure::overran(entry, &entry.key));
                    task.ended().await.map(|(returned, _)| app.settle(self.slot, returned));
                    return false;
                }
            },
        };
        trace::step(format_args!("{} has ended", entry.key));
        match ended {
            Ok((returned, was_asked)) => app.settle(self.slot, returned) && was_asked,
            Err(failure) => {
                app.fail(failure);
                false
            }
        }
    }

    /// Follows the swaps, and ends at the first that affects this instance.
    async fn replaced(&self) {
        let root = &self.app.root;
        if !root.plan.slot(self.slot).sees_swaps {
            return pending().await;
        }
        loop {
            let next_swap = root.next_swap();
            if !self.follow_swaps() {
                return;
            }
            next_swap.wait().await;
        }
    }

    /// Moves on to the current version, so that what others have swapped out can be finalized.
    /// False if that version no longer has this instance.
    fn follow_swaps(&self) -> bool {
        let Some(current) = self.singletons.pin_current() else { return false };
        let has_instance = current.site().cell_owner(self.slot) == self.cell;
        if has_instance {
            self.hold_on_to(current.site().singletons.pin_for(self.slot));
        }
        self.app.release(current);
        has_instance
    }

    fn hold_on_to(&self, version: Option<VersionPin>) {
        let earlier = std::mem::replace(&mut *self.hold.version.lock(), version);
        if let Some(pin) = earlier {
            self.app.release(pin);
        }
    }
}
