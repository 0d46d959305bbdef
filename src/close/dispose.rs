//! The one loop that finalizes and drops instances, newest first.

use crate::arena::{Node, NodeRef, Top};
use crate::error::{BoxError, CloseFailure};
use crate::key::SlotId;
use crate::plan::Plan;
use crate::register::Finalizer;
use crate::state::{Cursor, Frame, Instances, ScopeState, SingletonStack};
use crate::trace::Span;
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::{Context, Poll, Waker};

/// An async finalizer of this slot is pending, or is due and there is no waker.
#[derive(Clone, Copy)]
pub(super) struct Awaiting {
    pub(super) slot: SlotId,
    /// This was its first poll.
    pub(super) is_new: bool,
}

trait Pile {
    /// The newest instance, and whether it may have finalizers.
    fn newest(&mut self) -> Option<(NodeRef<'_>, bool)>;

    fn share_newest(&self) -> Option<Node>;

    /// Lets go of the newest instance, even if its `Drop` panics.
    fn pop(&mut self);
}

impl Pile for Top<'_, ScopeState> {
    #[inline(always)]
    fn newest(&mut self) -> Option<(NodeRef<'_>, bool)> {
        Top::newest(self).map(|node| (node, node.has_finalizers()))
    }

    #[inline(always)]
    fn share_newest(&self) -> Option<Node> {
        Top::share_newest(self)
    }

    #[inline(always)]
    fn pop(&mut self) {
        Top::pop(self);
    }
}

impl Pile for &mut SingletonStack {
    fn newest(&mut self) -> Option<(NodeRef<'_>, bool)> {
        let due = self.due.as_mut()?;
        while due.is_empty() {
            let cell = self.cells.pop()?;
            let last_held = cell.let_go(&mut self.root.books.lock());
            due.extend(last_held);
            // Another version may have finalized the instance by now, and left us its last share.
            self.root.release(cell.into_last_share());
        }
        due.last().map(|node| (node.as_ref(), true))
    }

    fn share_newest(&self) -> Option<Node> {
        self.due.as_ref()?.last().cloned()
    }

    fn pop(&mut self) {
        self.due.as_mut().and_then(Vec::pop);
    }
}

/// Runs until no instance is left, or until an async finalizer has to be awaited.
#[inline(always)]
pub(super) fn dispose(frame: &mut Frame, waker: Option<&Waker>) -> Option<Awaiting> {
    make_span(frame);
    let Frame { instances, cursor, span, .. } = frame;
    span.as_ref()?.in_scope(|| match instances {
        Instances::Scope(stack) => {
            stack.with(|top, singletons| Disposal::new(top, singletons.plan(), cursor, waker).run())
        }
        Instances::Singletons(stack) => dispose_singletons(stack, cursor, waker),
        Instances::Blocked(_) | Instances::Moving => unreachable!("the close has started"),
    })
}

#[inline(never)]
fn dispose_singletons(
    stack: &mut SingletonStack,
    cursor: &mut Cursor,
    waker: Option<&Waker>,
) -> Option<Awaiting> {
    let root = stack.root.clone();
    Disposal::new(stack, &root.plan, cursor, waker).run()
}

#[inline(always)]
pub(super) fn make_span(frame: &mut Frame) -> &mut Span {
    let Frame { instances, cursor, span, .. } = frame;
    span.get_or_insert_with(|| {
        let what = match instances {
            Instances::Singletons(stack) if stack.drain.is_some() => "version",
            Instances::Singletons(_) => "container",
            _ => "scope",
        };
        Span::close(what, cursor.ending.outcome)
    })
}

/// Moves past the async finalizer that is being awaited, and cancels it if it is running.
pub(super) fn give_up(cursor: &mut Cursor, plan: &Plan, slot: SlotId) {
    match cursor.running.take() {
        Some(task) => {
            if let Err(panic) = catch_unwind(AssertUnwindSafe(|| drop(task))) {
                cursor.fail(CloseFailure::panicked(plan.slot(slot).key(), "finalizer", panic));
            }
        }
        None => cursor.started += 1,
    }
}

/// One struct, so that entering `catch_unwind` passes one pointer.
struct Disposal<'a, P> {
    pile: P,
    plan: &'a Plan,
    cursor: &'a mut Cursor,
    waker: Option<&'a Waker>,
    /// The service at fault in a panic.
    slot: SlotId,
}

impl<'a, P: Pile> Disposal<'a, P> {
    #[inline(always)]
    fn new(pile: P, plan: &'a Plan, cursor: &'a mut Cursor, waker: Option<&'a Waker>) -> Self {
        Self { pile, plan, cursor, waker, slot: 0 }
    }

    #[inline(always)]
    fn run(mut self) -> Option<Awaiting> {
        loop {
            match catch_unwind(AssertUnwindSafe(|| self.run_until_panic())) {
                Ok(awaiting) => return awaiting,
                Err(panic) => note_panic(self.cursor, self.plan, self.slot, panic),
            }
        }
    }

    #[inline(always)]
    fn run_until_panic(&mut self) -> Option<Awaiting> {
        while let Some((node, has_finalizers)) = self.pile.newest() {
            self.slot = node.slot();
            if has_finalizers && let Some(awaiting) = self.finalize() {
                return Some(awaiting);
            }
            self.pile.pop();
        }
        None
    }

    /// The cursor moves past each finalizer before that starts, so a panic repeats none.
    #[inline(always)]
    fn finalize(&mut self) -> Option<Awaiting> {
        let (cursor, slot, mut is_new) = (&mut *self.cursor, self.slot, false);
        let finalizers = &self.plan.slot(slot).entry.finalizers;
        loop {
            if let Some(task) = &mut cursor.running {
                let poll = self.waker.map(|waker| task.poll(&mut Context::from_waker(waker)));
                let Some(Poll::Ready(result)) = poll else {
                    return Some(Awaiting { slot, is_new });
                };
                result.unwrap_or_else(|error| note_error(cursor, self.plan, slot, error));
                cursor.room = cursor.running.take().map(|task| task.into_room());
            }
            match finalizers.get(cursor.started) {
                Some(Finalizer::Sync(finalize)) => {
                    cursor.started += 1;
                    let result = finalize(self.pile.newest()?.0, &cursor.ending);
                    result.unwrap_or_else(|error| note_error(cursor, self.plan, slot, error));
                }
                Some(Finalizer::Async(start)) if self.waker.is_some() => {
                    (cursor.started, is_new) = (cursor.started + 1, true);
                    let node = self.pile.share_newest()?;
                    cursor.running = Some(start(node, &cursor.ending, cursor.room.take()));
                }
                Some(Finalizer::Async(_)) => return Some(Awaiting { slot, is_new }),
                None => {
                    cursor.started = 0;
                    return None;
                }
            }
        }
    }
}

#[cold]
fn note_error(cursor: &mut Cursor, plan: &Plan, slot: SlotId, error: BoxError) {
    cursor.fail(CloseFailure::failed(plan.slot(slot).key(), error));
}

#[cold]
fn note_panic(cursor: &mut Cursor, plan: &Plan, slot: SlotId, panic: Box<dyn Any + Send>) {
    let what = if cursor.started > 0 { "finalizer" } else { "`Drop`" };
    cursor.fail(CloseFailure::panicked(plan.slot(slot).key(), what, panic));
    if cursor.running.is_some() {
        give_up(cursor, plan, slot);
    }
}
