//! The one loop that finalizes and drops instances, newest first.

use crate::ending::{Ending, Outcome};
use crate::error::CloseFailure;
use crate::key::SlotId;
use crate::memory::{Node, NodeRef};
use crate::register::Finalizer;
use crate::state::Root;
use crate::table::Plan;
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

/// Runs until no instance is left, or until an async finalizer is due, whose slot it returns.
///
/// `finalizers_done` counts those of the newest instance that have had their turn.
#[inline(always)]
pub(super) fn dispose(
    instances: &mut impl Instances,
    plan: &Plan,
    ending: &Ending,
    finalizers_done: &mut usize,
    failures: &mut Vec<CloseFailure>,
) -> Option<SlotId> {
    loop {
        // The service at fault in a panic, and whether it was in a finalizer.
        let (mut current, mut is_finalizing) = (0, false);
        let run = || {
            while let Some(node) = instances.next_due(&mut current) {
                (current, is_finalizing) = (node.slot(), true);
                let entry = &plan.slot(current).entry;
                while let Some(finalizer) = entry.finalizers.get(*finalizers_done) {
                    let Finalizer::Sync(finalize) = finalizer else {
                        return Some(current);
                    };
                    *finalizers_done += 1;
                    if let Err(error) = finalize(node, ending) {
                        failures.push(CloseFailure::failed(&entry.key, error));
                    }
                }
                node.note_finalized();
                (*finalizers_done, is_finalizing) = (0, false);
            }
            None
        };
        match catch_unwind(AssertUnwindSafe(run)) {
            Ok(async_due) => return async_due,
            Err(panic) => {
                let what = if is_finalizing { "finalizer" } else { "`Drop`" };
                failures.push(CloseFailure::panicked(plan.slot(current).key(), what, panic));
            }
        }
    }
}

/// Drops instances whose finalizers have run. No caller is left, so panics go to the hook.
pub(crate) fn release(instances: &mut impl Instances, root: &Root) {
    let mut failures = Vec::new();
    let (ending, mut done) = (Outcome::Abandoned.into(), 0);
    // A finalizer is due only if foreign code unwound through a close. None may be left behind.
    while let Some(slot) = dispose(instances, &root.plan, &ending, &mut done, &mut failures) {
        failures.push(CloseFailure::skipped(root.plan.slot(slot).key()));
        done += 1;
    }
    root.hooks.report_failures(failures);
}
