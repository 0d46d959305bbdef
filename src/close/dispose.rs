//! The one loop that finalizes and drops instances, newest first.

use crate::arena::{Node, NodeRef, Task, Top, while_closing};
use crate::error::{BoxError, CloseFailure};
use crate::key::SlotId;
use crate::plan::Plan;
use crate::register::Finalizer;
use crate::state::{Awaiting, Frame, Instances, Progress, SingletonStack};
use crate::trace::Span;
use std::any::Any;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::{Context, Poll, Waker};

trait Pile {
    fn newest(&self) -> Option<NodeRef<'_>>;

    fn share_newest(&self) -> Option<Node>;

    /// Lets go of instances until one may have finalizers, and with `is_finalized` of the newest
    /// regardless. If a `Drop` panics, that instance has gone too, and `dropping` names it.
    fn pop_until_due(&mut self, is_finalized: bool, dropping: &mut SlotId);
}

impl Pile for Top<'_> {
    #[inline(always)]
    fn newest(&self) -> Option<NodeRef<'_>> {
        Top::newest(self)
    }

    #[inline(always)]
    fn share_newest(&self) -> Option<Node> {
        Top::share_newest(self)
    }

    #[inline(always)]
    fn pop_until_due(&mut self, is_finalized: bool, dropping: &mut SlotId) {
        Top::pop_until_due(self, is_finalized, dropping);
    }
}

impl Pile for &mut SingletonStack {
    fn newest(&self) -> Option<NodeRef<'_>> {
        self.due.as_ref()?.last().map(Node::as_ref)
    }

    fn share_newest(&self) -> Option<Node> {
        self.newest().map(NodeRef::share)
    }

    fn pop_until_due(&mut self, is_finalized: bool, _: &mut SlotId) {
        let Some(due) = &mut self.due else { return };
        due.pop_if(|_| is_finalized);
        while due.is_empty()
            && let Some(cell) = self.cells.pop()
        {
            let last_held = cell.let_go(&mut self.root.books.lock());
            due.extend(last_held);
            // Another version may have finalized the instance by now, and left us its last share.
            self.root.release(cell.into_last_share());
        }
    }
}

/// Runs until no instance is left, or until an async finalizer has to be awaited.
#[inline(always)]
pub(super) fn dispose(frame: &mut Frame, waker: Option<&Waker>) -> Option<Awaiting> {
    loop {
        match catch_unwind(AssertUnwindSafe(
            #[inline(always)]
            || dispose_until_panic(frame, waker),
        )) {
            Ok(awaiting) => return awaiting,
            Err(panic) => note_panic(frame, panic),
        }
    }
}

#[inline(always)]
fn dispose_until_panic(frame: &mut Frame, waker: Option<&Waker>) -> Option<Awaiting> {
    let (span, instances, progress) = parts(frame);
    span.in_scope(
        #[inline(always)]
        || match instances {
            Instances::Scope(stack) => stack.with(
                #[inline(always)]
                |top, singletons| run(top, singletons.plan(), progress, waker),
            ),
            others => dispose_singletons(others, progress, waker),
        },
    )
}

#[inline(never)]
fn dispose_singletons(
    instances: &mut Instances,
    progress: &mut Progress,
    waker: Option<&Waker>,
) -> Option<Awaiting> {
    let Instances::Singletons(stack) = instances else { return None };
    let root = stack.root.clone();
    while_closing(|| run(&mut **stack, &root.plan, progress, waker))
}

#[inline(always)]
fn parts(frame: &mut Frame) -> (&mut Span, &mut Instances, &mut Progress) {
    let Frame { instances, progress, span, .. } = frame;
    let span = span.get_or_make(|| {
        let what = match instances {
            Instances::Singletons(stack) if stack.drain.is_some() => "version",
            Instances::Singletons(_) => "container",
            _ => "scope",
        };
        Span::close(what, progress.ending.outcome)
    });
    (span, instances, progress)
}

#[inline(always)]
pub(super) fn make_span(frame: &mut Frame) -> &mut Span {
    parts(frame).0
}

/// Moves past the async finalizer that is being awaited, and cancels it if it is running.
pub(super) fn give_up(progress: &mut Progress, plan: &Plan) {
    match progress.running.take() {
        Some(task) => {
            if let Err(panic) = catch_unwind(AssertUnwindSafe(|| while_closing(|| drop(task)))) {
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
            let room = progress.running.take().map(Task::into_room);
            // The task had the room, so there is none to drop.
            mem::forget(mem::replace(&mut progress.room, room));
        }
        loop {
            pile.pop_until_due(is_finalized, &mut progress.slot);
            let node = pile.newest()?;
            progress.slot = node.slot();
            let finalizers = &plan.slot(progress.slot).entry.finalizers;
            while let Some(Finalizer::Sync(finalize)) = finalizers.get(progress.started) {
                progress.started += 1;
                finalize(node, &progress.ending)
                    .unwrap_or_else(|error| note_error(progress, plan, error));
            }
            let next = finalizers.get(progress.started);
            is_finalized = next.is_none();
            match (next, waker) {
                (Some(Finalizer::Async(start)), Some(_)) => {
                    (progress.started, awaiting) = (progress.started + 1, Awaiting::New);
                    let task = start(pile.share_newest()?, &progress.ending, progress.room.take());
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
    let (span, _, progress) = parts(frame);
    let what = if progress.started > 0 { "finalizer" } else { "`Drop`" };
    span.in_scope(|| {
        let key = root.plan.slot(progress.slot).key();
        while_closing(|| progress.fail(CloseFailure::panicked(key, what, panic)));
        if progress.running.is_some() {
            give_up(progress, &root.plan);
        }
    });
}
