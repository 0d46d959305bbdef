//! The one loop that finalizes and drops instances, newest first.

use crate::ending::{Ending, Outcome};
use crate::error::CloseFailure;
use crate::key::SlotId;
use crate::memory::{Node, NodeRef};
use crate::register::Finalizer;
use crate::state::Root;
use crate::table::Plan;
use std::any::Any;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};

pub(crate) trait Instances {
    /// Lets go of instances, newest first, and returns the first whose finalizers are due.
    ///
    /// Letting go may run a `Drop`, which may panic. `dropping` then names that instance, and the
    /// next call goes on after it.
    fn next_due(&mut self, dropping: &mut SlotId) -> Option<NodeRef<'_>>;
}

/// Instances that only wait to be dropped, oldest first.
impl Instances for Vec<Node> {
    fn next_due(&mut self, dropping: &mut SlotId) -> Option<NodeRef<'_>> {
        while let Some(node) = self.pop() {
            *dropping = node.as_ref().slot();
        }
        None
    }
}

impl<I: Instances + ?Sized> Instances for &mut I {
    #[inline(always)]
    fn next_due(&mut self, dropping: &mut SlotId) -> Option<NodeRef<'_>> {
        I::next_due(self, dropping)
    }
}

/// One struct, so that entering `catch_unwind` passes one pointer.
pub(super) struct Disposal<'a, I> {
    instances: I,
    plan: &'a Plan,
    ending: &'a Ending,
    pub(super) progress: Progress,
    /// The service at fault in a panic, and whether that was in a finalizer.
    current: SlotId,
    is_finalizing: bool,
}

#[derive(Default)]
pub(super) struct Progress {
    /// How many of the newest instance's finalizers have had their turn.
    pub(super) finalizers_done: usize,
    pub(super) failures: Vec<CloseFailure>,
}

impl<'a, I: Instances> Disposal<'a, I> {
    #[inline(always)]
    pub(super) fn new(
        instances: I,
        plan: &'a Plan,
        ending: &'a Ending,
        finalizers_done: usize,
    ) -> Self {
        let progress = Progress { finalizers_done, failures: Vec::new() };
        Self { instances, plan, ending, progress, current: 0, is_finalizing: false }
    }

    /// Runs until no instance is left, or until an async finalizer is due, whose slot it returns.
    #[inline(always)]
    pub(super) fn run(&mut self) -> Option<SlotId> {
        loop {
            match catch_unwind(AssertUnwindSafe(|| self.run_until_panic())) {
                Ok(async_due) => return async_due,
                Err(panic) => self.note_panic(panic),
            }
        }
    }

    #[inline(always)]
    fn run_until_panic(&mut self) -> Option<SlotId> {
        while let Some(node) = self.instances.next_due(&mut self.current) {
            (self.current, self.is_finalizing) = (node.slot(), true);
            let entry = &self.plan.slot(node.slot()).entry;
            for finalizer in entry.finalizers.iter().skip(self.progress.finalizers_done) {
                let Finalizer::Sync(finalize) = finalizer else {
                    return Some(self.current);
                };
                self.progress.finalizers_done += 1;
                if let Err(error) = finalize(node, self.ending) {
                    self.progress.failures.push(CloseFailure::failed(&entry.key, error));
                }
            }
            node.note_finalized();
            (self.progress.finalizers_done, self.is_finalizing) = (0, false);
        }
        None
    }

    #[cold]
    fn note_panic(&mut self, panic: Box<dyn Any + Send>) {
        let what = if mem::take(&mut self.is_finalizing) { "finalizer" } else { "`Drop`" };
        self.progress.failures.push(CloseFailure::panicked(
            self.plan.slot(self.current).key(),
            what,
            panic,
        ));
    }
}

/// Drops instances whose finalizers have run. No caller is left, so panics go to the hook.
pub(crate) fn release(instances: impl Instances, root: &Root) {
    let ending = Outcome::Abandoned.into();
    let mut disposal = Disposal::new(instances, &root.plan, &ending, 0);
    // A finalizer is due only if foreign code unwound through a close. None may be left behind.
    while let Some(slot) = disposal.run() {
        disposal.progress.failures.push(CloseFailure::skipped(root.plan.slot(slot).key()));
        disposal.progress.finalizers_done += 1;
    }
    root.hooks.report_failures(disposal.progress.failures);
}
