//! What a close waits for before it finalizes anything: its children, and running constructors.

use super::frame::{Frame, Instances};
use super::tour::Tour;
use crate::error::CloseFailure;
use crate::run::{self, Deadlock};
use crate::state::{Owner, Wakeups, Why};
use std::mem;
use std::task::{Poll, Waker, ready};
use std::time::{Duration, Instant};

/// How long past the deadline a close waits for someone else, who may be using their grace.
const PATIENCE: Duration = Duration::from_millis(250);

impl Tour {
    /// Takes one step towards a frame that has no children and no running constructors.
    #[inline(never)]
    pub(super) fn clear_the_way(&mut self, waker: Option<&Waker>) -> Poll<()> {
        let Some(frame) = &mut self.frame else { return Poll::Ready(()) };
        if !frame.ledger().has_obstacles() {
            frame.start();
            if let Some(rare) = &mut self.rare {
                (rare.enlisted, rare.listed, rare.children) = Default::default();
            }
            return Poll::Ready(());
        }
        frame.span().or_current();
        let (owner, rare) = (frame.owner(), self.rare());
        let waker = waker.filter(|_| !rare.has_lost_patience);
        if waker.is_some() {
            rare.enlisted.clear();
        }
        if waker.is_some() && mem::take(&mut rare.has_passed_over) {
            rare.children = None;
            rare.outer.iter_mut().for_each(|(_, children)| *children = None);
        }
        match (rare.children.get_or_insert_with(|| owner.children()).pop(), waker) {
            (Some(child), _) => self.close_child(&owner, child, waker),
            (None, Some(waker)) => self.await_claims(&owner, waker),
            (None, None) => {
                if self.is_held_up(&owner) {
                    self.park(Why::Blocked);
                }
                Poll::Ready(())
            }
        }
    }

    fn close_child(&mut self, owner: &Owner, child: Owner, waker: Option<&Waker>) -> Poll<()> {
        let is_finished = |child: &Owner| child.ledger().state.load().is_finished();
        if let Owner::Scope(scope) = &child {
            // One that was opened as this close began has not been imposed on yet.
            scope.state().impose();
        }
        let mut adopted = Frame::adopt(&child);
        if let Some(waker) = waker.filter(|_| adopted.is_none() && !is_finished(&child)) {
            let enlisted = child.ledger().enlist(waker);
            adopted = Frame::adopt(&child);
            if adopted.is_none() && !is_finished(&child) {
                self.rare().enlisted.push(enlisted);
                let may_wait = self.may_wait(owner, Some(&child), waker);
                self.rare().children.get_or_insert_default().push(child);
                return if may_wait { self.wait(waker) } else { Poll::Ready(()) };
            }
        }
        match adopted {
            Some(frame) => self.go_in(frame),
            None => self.rare().has_passed_over |= !is_finished(&child),
        }
        self.rare().waiting_since = None;
        Poll::Ready(())
    }

    fn go_in(&mut self, mut frame: Frame) {
        // The failures before it was parked have been handed to someone else.
        frame.progress.has_failed = frame.progress.has_failures();
        // On the spawner, only the outer frame still knows the caller's span.
        if let Some(outer) = &mut self.frame {
            outer.span().in_scope(|| frame.span().or_current());
        }
        let (outer, rare) = (self.frame.replace(frame), self.rare());
        let children = rare.children.take();
        rare.outer.extend(outer.map(|outer| (outer, children)));
    }

    fn await_claims(&mut self, owner: &Owner, waker: &Waker) -> Poll<()> {
        if !self.may_wait(owner, None, waker) {
            return Poll::Ready(());
        }
        let scope = match self.frame.as_ref().map(|frame| &frame.instances) {
            Some(Instances::Scope(scope)) => scope.cells(),
            _ => None,
        };
        let enlisted = run::assist_all(owner.ledger(), scope, waker);
        self.rare().enlisted = enlisted;
        if self.is_held_up(owner) { self.wait(waker) } else { Poll::Ready(()) }
    }

    /// Whether an obstacle is left that this close cannot remove. A child that was opened as the
    /// close began is none: it is listed, since its opener may have stopped before it backs out.
    fn is_held_up(&mut self, owner: &Owner) -> bool {
        if !owner.ledger().has_obstacles() {
            return false;
        }
        let mut late = if matches!(owner, Owner::Scope(_)) { owner.children() } else { Vec::new() };
        late.retain(|child| child.ledger().state.is_open());
        self.rare().children.insert(late).is_empty()
    }

    /// False if this close would wait for its own caller, which may be a constructor or a finalizer.
    /// It then goes on as one that cannot wait.
    fn may_wait(&mut self, owner: &Owner, child: Option<&Owner>, waker: &Waker) -> bool {
        let rare = self.rare();
        match run::wait_in_close(owner, child, waker, rare.listed.lapse()) {
            Ok(listed) => rare.listed = listed,
            Err(Deadlock::Within) => rare.has_lost_patience = true,
            Err(Deadlock::Cycle) => self.give_up_waiting(),
        }
        !self.rare().has_lost_patience
    }

    /// `waker` is already queued behind an obstacle. Ready means that the wait is given up.
    fn wait(&mut self, waker: &Waker) -> Poll<()> {
        let Some(deadline) = self.listen_for_deadline(waker) else { return Poll::Pending };
        let since = *self.rare().waiting_since.get_or_insert_with(Instant::now);
        ready!(self.alarm.poll(deadline.max(since), PATIENCE, waker));
        self.give_up_waiting();
        Poll::Ready(())
    }

    fn give_up_waiting(&mut self) {
        self.rare().has_lost_patience = true;
        self.frame.iter_mut().for_each(|frame| frame.progress.fail(CloseFailure::unfinished()));
        self.collect_failures();
    }

    /// The frame's deadline, which a closing parent may shorten at any time.
    pub(super) fn listen_for_deadline(&mut self, waker: &Waker) -> Option<Instant> {
        let frame = self.frame.as_mut()?;
        // Should this close be dropped, the rest of it still belongs to its caller's span.
        frame.span().or_current();
        frame.ledger().listen(waker);
        frame.read_mail();
        frame.progress.ending.deadline
    }

    /// Leaves the frame in its ledger for someone else, unless its last obstacle has just ended.
    pub(super) fn park(&mut self, why: Why) {
        self.frame.iter_mut().for_each(Frame::read_mail);
        self.collect_failures();
        let Some(frame) = self.frame.take() else { return };
        let (owner, has_failed) = (frame.owner(), frame.progress.has_failed);
        let ledger = owner.ledger();
        ledger.stop_listening();
        ledger.park(Box::new(frame), why);
        if why == Why::Blocked && !ledger.has_obstacles() {
            self.frame = Frame::unpark(&owner, why);
            if self.frame.is_some() {
                return;
            }
        }
        self.tell(Wakeups::of(ledger));
        let rare = self.rare();
        (rare.has_passed_over, rare.listed) = (true, Default::default());
        // A child that someone else was closing may have been deferred since it was passed over.
        let is_root = matches!(owner, Owner::Root(_));
        if why == Why::Deferred || is_root && !mem::replace(&mut rare.has_deferred_root, true) {
            rare.deferred.push(owner);
        }
        self.go_out(has_failed);
    }
}
