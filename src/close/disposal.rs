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
    /// The newest instance, and whether its finalizers have yet to run.
    fn newest(&mut self) -> Option<(NodeRef<'_>, bool)>;

    /// Moves on to the next. This may run the instance's `Drop`, and so may panic.
    fn retire_newest(&mut self);
}

/// Instances that only wait to be dropped, oldest first.
impl Instances for Vec<Node> {
    fn newest(&mut self) -> Option<(NodeRef<'_>, bool)> {
        Some((self.last()?.as_ref(), false))
    }

    fn retire_newest(&mut self) {
        self.pop();
    }
}

/// Runs until no instance is left, or until an async finalizer is due, whose slot it returns.
///
/// `finalizers_done` counts those of the newest instance that have had their turn.
#[inline]
pub(super) fn dispose(
    instances: &mut impl Instances,
    plan: &Plan,
    ending: &Ending,
    finalizers_done: &mut usize,
    failures: &mut Vec<CloseFailure>,
) -> Option<SlotId> {
    while let Some((node, is_due)) = instances.newest() {
        let id = node.slot();
        if is_due {
            let entry = &plan.slot(id).entry;
            while let Some(finalizer) = entry.finalizers.get(*finalizers_done) {
                let Finalizer::Sync(finalize) = finalizer else {
                    return Some(id);
                };
                *finalizers_done += 1;
                let run = || {
                    finalize(node, *ending).map_err(|error| CloseFailure::failed(&entry.key, error))
                };
                match catch_unwind(AssertUnwindSafe(run)) {
                    Ok(Ok(())) => {}
                    Ok(Err(failure)) => failures.push(failure),
                    Err(panic) => {
                        failures.push(CloseFailure::panicked(&entry.key, "finalizer", panic))
                    }
                }
            }
            *finalizers_done = 0;
        }
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| instances.retire_newest())) {
            failures.push(CloseFailure::panicked(plan.slot(id).key(), "`Drop`", panic));
        }
    }
    None
}

/// Drops instances whose finalizers have run. No caller is left, so panics go to the hook.
pub(crate) fn release(instances: &mut impl Instances, root: &Root) {
    let mut failures = Vec::new();
    dispose(instances, &root.plan, &Outcome::Abandoned.into(), &mut 0, &mut failures);
    root.hooks.report_failures(failures);
}
