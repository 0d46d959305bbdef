//! The one loop that finalizes and drops instances, newest first.

use crate::arena::{Node, NodeRef, Task, Top, while_closing};
use crate::error::{BoxError, CloseFailure};
use crate::key::SlotId;
use crate::plan::Plan;
use crate::register::Finalizer;
use crate::state::{Awaiting, Cursor, Frame, Instances, SingletonStack};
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
        while due.is_empty() && let Some(cell) = self.cells.pop() {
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
        match catch_unwind(AssertUnwindSafe(|| dispose_until_panic(frame, waker))) {
            Ok(awaiting) => return awaiting,
            Err(panic) => note_panic(frame, panic),
        }
    }
}

#[inline(never)]
fn dispose_until_panic(frame: &mut Frame, waker: Option<&Waker>) -> Option<Awaiting> {
    let (span, instances, cursor) = parts(frame);
    span.in_scope(#[inline(always)] || match instances {
        Instances::Scope(stack) => {
            stack.with(#[inline(always)] |top, singletons| run(top, singletons.plan(), cursor, waker))
        }
        others => dispose_singletons(others, cursor, waker),
    })
}

#[inline(never)]
fn dispose_singletons(instances: &mut Instances, cursor: &mut Cursor, waker: Option<&Waker>) -> Option<Awaiting> {
    let Instances::Singletons(stack) = instances else { return None };
    let root = stack.root.clone();
    while_closing(|| run(&mut **stack, &root.plan, cursor, waker))
}

#[inline(always)]
fn parts(frame: &mut Frame) -> (&mut Span, &mut Instances, &mut Cursor) {
    let Frame { instances, cursor, span, .. } = frame;
    let span = span.get_or_make(|| {
        let what = match instances {
            Instances::Singletons(stack) if stack.drain.is_some() => "version",
            Instances::Singletons(_) => "container",
            _ => "scope",
        };
        Span::close(what, cursor.ending.outcome)
    });
    (span, instances, cursor)
}

#[inline(always)]
pub(super) fn make_span(frame: &mut Frame) -> &mut Span {
    parts(frame).0
}

/// Moves past the async finalizer that is being awaited, and cancels it if it is running.
pub(super) fn give_up(cursor: &mut Cursor, plan: &Plan) {
    match cursor.running.take() {
        Some(task) => {
            if let Err(panic) = catch_unwind(AssertUnwindSafe(|| while_closing(|| drop(task)))) {
                cursor.fail(CloseFailure::panicked(plan.slot(cursor.slot).key(), "finalizer", panic));
            }
        }
        None => cursor.started += 1,
    }
}

/// The cursor moves past each finalizer before that starts, so a panic repeats none.
#[inline(always)]
fn run(mut pile: impl Pile, plan: &Plan, cursor: &mut Cursor, waker: Option<&Waker>) -> Option<Awaiting> {
    let (mut is_finalized, mut awaiting) = (false, Awaiting::Again);
    loop {
        if let Some(task) = &mut cursor.running {
            let poll = waker.map(|waker| task.poll(&mut Context::from_waker(waker)));
            let Some(Poll::Ready(result)) = poll else { return Some(awaiting) };
            result.unwrap_or_else(|error| note_error(cursor, plan, error));
            let room = cursor.running.take().map(Task::into_room);
            // The task had the room, so there is none to drop.
            mem::forget(mem::replace(&mut cursor.room, room));
        }
        loop {
            pile.pop_until_due(is_finalized, &mut cursor.slot);
            let node = pile.newest()?;
            cursor.slot = node.slot();
            let finalizers = &plan.slot(cursor.slot).entry.finalizers;
            while let Some(Finalizer::Sync(finalize)) = finalizers.get(cursor.started) {
                cursor.started += 1;
                finalize(node, &cursor.ending).unwrap_or_else(|error| note_error(cursor, plan, error));
            }
            let next = finalizers.get(cursor.started);
            is_finalized = next.is_none();
            match (next, waker) {
                (Some(Finalizer::Async(start)), Some(_)) => {
                    (cursor.started, awaiting) = (cursor.started + 1, Awaiting::New);
                    let task = start(pile.share_newest()?, &cursor.ending, cursor.room.take());
                    mem::forget(cursor.running.replace(task));
                    break;
                }
                (Some(_), _) => return Some(Awaiting::Again),
                (None, _) => cursor.started = 0,
            }
        }
    }
}

#[cold]
fn note_error(cursor: &mut Cursor, plan: &Plan, error: BoxError) {
    cursor.fail(CloseFailure::failed(plan.slot(cursor.slot).key(), error));
}

#[cold]
fn note_panic(frame: &mut Frame, panic: Box<dyn Any + Send>) {
    let root = frame.root().clone();
    let (span, _, cursor) = parts(frame);
    let what = if cursor.started > 0 { "finalizer" } else { "`Drop`" };
    span.in_scope(|| {
        let key = root.plan.slot(cursor.slot).key();
        while_closing(|| cursor.fail(CloseFailure::panicked(key, what, panic)));
        if cursor.running.is_some() {
            give_up(cursor, &root.plan);
        }
    });
}
