//! What a close waits for before it finalizes anything: its children, and running constructors.

use super::dispose;
use super::driver::{Close, take_parked};
use crate::arena::{Guard, is_closing, trail, while_closing};
use crate::error::CloseFailure;
use crate::run;
use crate::state::{Instances, Ledger, Owner};
use std::mem;
use std::task::{Poll, Waker, ready};
use std::time::{Duration, Instant};

/// How long past the deadline a close waits for someone else, who may be using their grace.
const PATIENCE: Duration = Duration::from_millis(250);

impl Close {
    /// Takes one step towards a frame that has no children and no running constructors.
    #[cold]
    pub(super) fn clear_the_way(&mut self, waker: Option<&Waker>) -> Poll<()> {
        // A constructor or finalizer that closes its own scope would wait for itself.
        let waker = waker.filter(|_| !is_closing() && !trail::is_constructing());
        while_closing(|| self.clear_one(waker))
    }

    fn clear_one(&mut self, waker: Option<&Waker>) -> Poll<()> {
        let Some(frame) = &mut *self.frame else { return Poll::Ready(()) };
        let owner = frame.owner();
        if owner.with_ledger(|ledger| ledger.has_obstacles()) != Some(true) {
            self.start();
            return Poll::Ready(());
        }
        dispose::make_span(frame).or_current();
        let rare = self.rare();
        let waker = waker.filter(|_| !rare.has_lost_patience);
        if waker.is_some() && mem::take(&mut rare.has_passed_over) {
            rare.children = None;
            rare.outer.iter_mut().for_each(|(_, children)| *children = None);
        }
        let list = || owner.with_ledger(|ledger| ledger.children()).unwrap_or_default();
        match (rare.children.get_or_insert_with(list).pop(), waker) {
            (Some(child), _) => self.close_child(child, waker),
            (None, Some(waker)) => self.await_obstacles(&owner, waker),
            (None, None) => {
                self.park(&owner, Ledger::has_obstacles);
                Poll::Ready(())
            }
        }
    }

    fn close_child(&mut self, child: Owner, waker: Option<&Waker>) -> Poll<()> {
        let mut parked = take_parked(&child);
        if let (Some(None), Some(waker)) = (&parked, waker) {
            child.watch(waker);
            parked = take_parked(&child);
        }
        match (parked, waker) {
            (Some(None), Some(waker)) => {
                self.rare().children.get_or_insert_default().push(child);
                return self.wait(waker);
            }
            (Some(None), None) => self.rare().has_passed_over = true,
            (Some(Some(mut frame)), _) => {
                // Those failures have been handed to someone else.
                frame.progress.has_failed = false;
                // On the spawner, only the outer frame still knows the caller's span.
                if let Some(outer) = self.frame.as_mut() {
                    dispose::make_span(outer)
                        .in_scope(|| dispose::make_span(&mut frame).or_current());
                }
                let (outer, children) = (self.frame.replace(frame), self.rare().children.take());
                self.rare().outer.extend(outer.map(|outer| (outer, children)));
            }
            (None, _) => {}
        }
        self.rare().waiting_since = None;
        Poll::Ready(())
    }

    fn await_obstacles(&mut self, owner: &Owner, waker: &Waker) -> Poll<()> {
        let scope = self.frame.as_ref().and_then(|frame| match &frame.instances {
            Instances::Blocked(scope) => Some(scope),
            _ => None,
        });
        run::assist_all(owner, scope, waker);
        match owner.with_ledger(|ledger| ledger.has_obstacles()) {
            Some(true) => self.wait(waker),
            _ => Poll::Ready(()),
        }
    }

    /// `waker` is already queued behind an obstacle. Ready means that the wait is given up.
    fn wait(&mut self, waker: &Waker) -> Poll<()> {
        let Some(deadline) = self.listen_for_deadline(waker) else { return Poll::Pending };
        let rare = self.rare();
        let since = *rare.waiting_since.get_or_insert_with(Instant::now);
        ready!(rare.alarm.poll(deadline.max(since), PATIENCE, waker));
        rare.has_lost_patience = true;
        if let Some(frame) = self.frame.as_mut() {
            frame.progress.fail(CloseFailure::unfinished())
        }
        self.collect_failures();
        Poll::Ready(())
    }

    /// Leaves the frame, whose async finalizer nothing can run, for the container's `close_async`.
    pub(super) fn defer(&mut self) {
        if let Some(owner) = self.frame.as_ref().map(|frame| frame.owner()) {
            self.park(&owner, |_| true);
            self.rare().deferred.push(owner);
        }
    }

    /// Leaves the frame in its ledger, if `is_stuck` says so under the lock.
    fn park(&mut self, owner: &Owner, is_stuck: fn(&Ledger) -> bool) {
        self.collect_failures();
        let has_failed = self.frame.as_ref().is_some_and(|frame| frame.progress.has_failed);
        let parked = owner.with_ledger(|ledger| {
            is_stuck(ledger).then(|| {
                (ledger.parked, ledger.is_watched) = (self.frame.take(), true);
                (ledger.waiting(), mem::take(&mut ledger.closer))
            })
        });
        let Some((signal, closer)) = parked.flatten() else { return };
        drop(closer);
        let rare = self.rare();
        rare.signals.extend(signal);
        rare.has_passed_over = true;
        // A child that someone else was closing may have been deferred since it was passed over.
        if matches!(owner, Owner::Root(_)) && !mem::replace(&mut rare.has_deferred_root, true) {
            rare.deferred.push(owner.clone());
        }
        self.go_out(has_failed);
    }

    /// Takes over the instances, now that nothing can add to them.
    fn start(&mut self) {
        let Some(frame) = &mut *self.frame else { return };
        frame.instances = match mem::replace(&mut frame.instances, Instances::None) {
            Instances::Blocked(scope) => {
                let kept = mem::take(&mut Guard::lock(&*scope).kept);
                let kept = kept.iter().filter_map(|kept| kept.upgrade()?.sever()).collect();
                if let Some(singletons) = scope.context() {
                    singletons.root().release(kept);
                }
                let guard = Guard::lock(scope);
                if guard.ledger.has_failed_child {
                    frame.progress.spoil();
                }
                Instances::Scope(guard.into_stack())
            }
            Instances::Singletons(mut stack) => {
                let instances = mem::take(&mut stack.root.books.lock().instances);
                stack.due = Some(instances.into_values().collect());
                Instances::Singletons(stack)
            }
            started => started,
        };
    }
}
