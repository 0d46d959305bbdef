//! The one loop that finalizes and drops instances, newest first.

use super::frame::{Frame, Instances, Progress, SingletonStack};
use crate::arena::{self, NodeRef};
use crate::error::{BoxError, CloseFailure};
use crate::key::SlotId;
use crate::plan::Plan;
use crate::register::Finalizer;
use std::any::Any;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::{Context, Poll, Waker};

/// Why disposal has stopped at the progress's async finalizer.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Awaiting {
    /// It has been polled for the first time.
    New,
    /// It was running already, or there is no waker to start it with.
    Again,
}

trait Pile {
    fn newest(&self) -> Option<NodeRef<'_>>;

    /// Lets go of instances until one may have finalizers, and with `is_finalized` of the newest
    /// regardless. If a `Drop` panics, that instance has gone too, and `dropping` names it.
    fn pop_until_due(&mut self, is_finalized: bool, dropping: &mut SlotId);
}

impl Pile for arena::Instances<'_> {
    #[inline(always)]
    fn newest(&self) -> Option<NodeRef<'_>> {
        Self::newest(self)
    }

    #[inline(always)]
    fn pop_until_due(&mut self, is_finalized: bool, dropping: &mut SlotId) {
        Self::pop_until_due(self, is_finalized, dropping);
    }
}

impl Pile for &mut SingletonStack {
    fn newest(&self) -> Option<NodeRef<'_>> {
        self.due.last().map(|node| node.as_ref())
    }

    fn pop_until_due(&mut self, is_finalized: bool, _: &mut SlotId) {
        if let Some(finalized) = self.due.pop_if(|_| is_finalized) {
            finalized.drop_at_once();
        }
        while self.due.is_empty()
            && let Some(cell) = self.cells.pop()
        {
            self.due.extend(cell.let_go());
            // Another version may have finalized the instance by now, and left us its last share.
            self.root.release(cell.into_last_share());
        }
    }
}

/// Runs until no instance is left, or until an async finalizer has to be awaited.
#[inline(never)]
pub(super) fn dispose(frame: &mut Frame, waker: Option<&Waker>) -> Option<Awaiting> {
    loop {
        match catch_unwind(AssertUnwindSafe(|| dispose_until_panic(frame, waker))) {
            Ok(awaiting) => return awaiting,
            Err(panic) => note_panic(frame, panic),
        }
    }
}

/// The same, inlined as far as the first panic.
#[inline(always)]
pub(super) fn dispose_inline(frame: &mut Frame, waker: Option<&Waker>) -> Option<Awaiting> {
    let until_panic = AssertUnwindSafe(
        #[inline(always)]
        || dispose_until_panic(frame, waker),
    );
    catch_unwind(until_panic).unwrap_or_else(|panic| {
        note_panic(frame, panic);
        dispose(frame, waker)
    })
}

#[inline(always)]
fn dispose_until_panic(frame: &mut Frame, waker: Option<&Waker>) -> Option<Awaiting> {
    let (span, instances, progress) = frame.parts();
    span.in_scope(
        #[inline(always)]
        || match instances {
            Instances::Scope(scope) => {
                let (instances, home) = scope.instances();
                run(instances, home.singletons.plan(), progress, waker)
            }
            Instances::Singletons(stack) => dispose_singletons(stack, progress, waker),
        },
    )
}

#[inline(never)]
fn dispose_singletons(
    stack: &mut SingletonStack,
    progress: &mut Progress,
    waker: Option<&Waker>,
) -> Option<Awaiting> {
    let root = stack.root.clone();
    run(stack, &root.plan, progress, waker)
}

/// Moves past the async finalizer that is being awaited, and cancels it if it is running.
pub(super) fn give_up(progress: &mut Progress, plan: &Plan) {
    match progress.running.take() {
        Some(task) => {
            if let Err(panic) = catch_unwind(AssertUnwindSafe(|| drop(task))) {
                progress.fail(CloseFailure::panicked(
                    plan.slot(progress.slot).key(),
                    "finalizer",
                    panic,
                ));
            }
        }
        None => progress.started += 1,
    }
}

/// The progress moves past each finalizer before that starts, so a panic repeats none.
#[inline(always)]
fn run(
    mut pile: impl Pile,
    plan: &Plan,
    progress: &mut Progress,
    waker: Option<&Waker>,
) -> Option<Awaiting> {
    let (mut is_finalized, mut awaiting) = (false, Awaiting::Again);
    loop {
        if let Some(task) = &mut progress.running {
            let poll = waker.map(|waker| task.poll(&mut Context::from_waker(waker)));
            let Some(Poll::Ready(result)) = poll else { return Some(awaiting) };
            result.unwrap_or_else(|error| note_error(progress, plan, error));
            drop(progress.running.take());
        }
        loop {
            pile.pop_until_due(is_finalized, &mut progress.slot);
            let node = pile.newest()?;
            progress.slot = node.slot();
            let finalizers = &plan.slot(progress.slot).entry.finalizers;
            while let Some(Finalizer::Sync(finalize)) = finalizers.get(progress.started as usize) {
                progress.started += 1;
                finalize(node, &progress.ending)
                    .unwrap_or_else(|error| note_error(progress, plan, error));
            }
            let next = finalizers.get(progress.started as usize);
            is_finalized = next.is_none();
            match (next, waker) {
                (Some(Finalizer::Async(start)), Some(_)) => {
                    (progress.started, awaiting) = (progress.started + 1, Awaiting::New);
                    let task = start(node.share(), &progress.ending);
                    mem::forget(progress.running.replace(task));
                    break;
                }
                (Some(_), _) => return Some(Awaiting::Again),
                (None, _) => progress.started = 0,
            }
        }
    }
}

#[cold]
fn note_error(progress: &mut Progress, plan: &Plan, error: BoxError) {
    progress.fail(CloseFailure::failed(plan.slot(progress.slot).key(), error));
}

#[cold]
fn note_panic(frame: &mut Frame, panic: Box<dyn Any + Send>) {
    let root = frame.root().clone();
    let (span, _, progress) = frame.parts();
    let what = if progress.started > 0 { "finalizer" } else { "`Drop`" };
    span.in_scope(|| {
        let key = root.plan.slot(progress.slot).key();
        progress.fail(CloseFailure::panicked(key, what, panic));
        if progress.running.is_some() {
            give_up(progress, &root.plan);
        }
    });
}
