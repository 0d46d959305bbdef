//! One caller's way through a close: its own frame, those of the children that it descends into,
//! and those that it finds it has unblocked. This keeps their order, and whose failures are whose.

use super::alarm::Alarm;
use super::frame::{Frame, Instances, SingletonStack};
use crate::arena::Counted;
use crate::error::{CloseError, CloseFailure};
use crate::run::Listed;
use crate::state::{
    self, BlockUse, Closing, Drain, Enlisted, Mail, Owner, Resumable, Root, Wakeups, Watch,
};
use crate::trace::Span;
use std::mem;
use std::sync::Arc;
use std::time::Instant;

#[derive(Default)]
pub(super) struct Tour {
    /// The close that is being worked on: the caller's own, or that of a descendant.
    pub(super) frame: Option<Frame>,
    pub(super) rare: Option<Box<Rare>>,
    /// Not in `rare`, since a request with a deadline must not allocate.
    pub(super) alarm: Alarm,
}

/// What only a close with obstacles, failures or a deadline needs.
#[derive(Default)]
pub(super) struct Rare {
    /// Set along with the first failure.
    root: Option<(Arc<Root>, Span)>,
    /// The closes that wait for `frame`, outermost first, each with its `children`.
    pub(super) outer: Vec<(Frame, Option<Vec<Owner>>)>,
    /// Those of `frame` that have yet to be looked at, once they have been listed.
    pub(super) children: Option<Vec<Owner>>,
    /// Some child was left unfinished, for want of a waker.
    pub(super) has_passed_over: bool,
    failures: Vec<CloseFailure>,
    /// The failures of the caller's own close, once that is done. Later ones go to the hook.
    own_failures: Option<Vec<CloseFailure>>,
    /// The caller's own scope has heard of a failure, which may have gone to someone else.
    is_spoiled: bool,
    /// Those to notify once no finalizer is running on this thread.
    watches: Vec<Counted<Watch>>,
    /// Closes that this one has unblocked, or has made due.
    resumable: Vec<Resumable>,
    /// Closes that this one has parked for the container's `close_async`.
    pub(super) deferred: Vec<Owner>,
    pub(super) has_deferred_root: bool,
    /// What it has left behind in order to wait for an obstacle.
    pub(super) enlisted: Vec<Enlisted>,
    pub(super) listed: Listed,
    pub(super) waiting_since: Option<Instant>,
    pub(super) has_lost_patience: bool,
    /// A spawner that drops its task is shutting down, so a spawned close does not ask it again.
    pub(super) is_spawned: bool,
    /// The caller awaits a close that it has unblocked, because nobody else can.
    pub(super) is_attending: bool,
}

impl Tour {
    pub(super) fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    /// Whether the caller's own close is done, and this is work that it has only unblocked.
    #[inline]
    pub(super) fn is_bystander(&self) -> bool {
        self.rare.as_ref().is_some_and(|rare| rare.own_failures.is_some() && !rare.is_attending)
    }

    /// Makes the frame's failures this caller's to hand on.
    #[cold]
    pub(super) fn collect_failures(&mut self) {
        let Some(frame) = &mut self.frame else { return };
        let rare = self.rare.get_or_insert_default();
        rare.root = Some((frame.root().clone(), frame.span().duplicate()));
        rare.failures.append(&mut frame.progress.take_failures());
    }

    #[inline]
    pub(super) fn tell(&mut self, Wakeups { watch, resumable }: Wakeups) {
        if watch.is_some() || resumable.is_some() {
            let rare = self.rare();
            rare.watches.extend(watch);
            rare.resumable.extend(resumable);
        }
    }

    /// Call this when no finalizer is running on this thread.
    #[cold]
    pub(super) fn notify(&mut self) {
        let watches = self.rare.as_mut().map(|rare| mem::take(&mut rare.watches));
        watches.into_iter().flatten().for_each(|watch| watch.notify());
    }

    /// Goes back to the close that waited for the one which has just finished or parked.
    #[inline]
    pub(super) fn go_out(&mut self, has_failed: bool) {
        if let Some(rare) = &mut self.rare {
            (self.frame, rare.children) =
                rare.outer.pop().map_or((None, None), |it| (Some(it.0), it.1));
            if let Some(outer) = self.frame.as_mut().filter(|_| has_failed) {
                outer.progress.spoil();
            }
        }
    }

    /// Takes up the next close that this one has unblocked. If there is none, returns the result.
    #[cold]
    pub(super) fn go_on(&mut self, is_for_hook: bool) -> Option<Result<(), CloseError>> {
        self.notify();
        let rare = self.rare.as_mut()?;
        let mut failures = mem::take(&mut rare.failures);
        let own = rare.own_failures.get_or_insert_with(|| mem::take(&mut failures));
        if mem::take(&mut rare.is_spoiled) && own.is_empty() && !is_for_hook {
            own.push(CloseFailure::of_descendant());
        }
        if let Some((root, span)) = &rare.root {
            let own = if is_for_hook { mem::take(own) } else { Vec::new() };
            span.in_scope(|| {
                root.hooks.report_failures(own);
                root.hooks.report_failures(failures);
            });
            // The last container may have gone meanwhile, and looked for parked work too early.
            if root.is_unowned() {
                rare.resumable.extend(rare.deferred.drain(..).map(Resumable::Any));
            }
        }
        rare.is_attending = false;
        self.frame = std::iter::from_fn(|| rare.resumable.pop()).find_map(|it| Frame::resume(&it));
        let rare = self.rare.take_if(|_| self.frame.is_none())?;
        Some(CloseError::check(rare.own_failures.unwrap_or_default()))
    }

    /// Like [`finish`](Self::finish), for the only frame, which is a scope's and has had no failure.
    #[inline(always)]
    pub(super) fn finish_untroubled(&mut self) {
        self.frame.iter().for_each(|frame| frame.ledger().stop_listening());
        let Some((Instances::Scope(scope), progress)) = self.frame.take().map(Frame::into_parts)
        else {
            unreachable!("a scope's frame")
        };
        mem::forget(progress);
        match scope.parent() {
            Some(_) => self.finish_scope(scope),
            None => scope.rest().map_or_else(|it| self.finish_scope(it), state::pool),
        }
    }

    /// The frame has no instance left.
    pub(super) fn finish(&mut self) {
        if self.frame.as_ref().is_some_and(|it| it.progress.has_failed && it.progress.is_imposed) {
            self.fail_parent();
        }
        let Some(frame) = self.frame.take() else { return };
        frame.ledger().stop_listening();
        let (instances, progress) = frame.into_parts();
        match instances {
            Instances::Scope(scope) => {
                let rare = progress.has_failed.then(|| self.rare());
                if let Some(rare) =
                    rare.filter(|it| it.outer.is_empty() && it.own_failures.is_none())
                {
                    rare.is_spoiled = true;
                }
                self.finish_scope(scope);
            }
            Instances::Singletons(stack) => self.finish_singletons(stack),
        }
        self.go_out(progress.has_failed);
    }

    /// A child that was imposed on has failed. Its parent must not commit, and if someone else is
    /// closing that, it is they who have to be told why.
    #[cold]
    fn fail_parent(&mut self) {
        let Some(Frame { instances: Instances::Scope(scope), progress, .. }) = &mut self.frame
        else {
            return self.collect_failures();
        };
        if let Some(parent) = scope.parent().map(state::ledger_of) {
            let outer = self.rare.as_ref().and_then(|rare| rare.outer.last());
            let is_ours =
                outer.is_some_and(|(outer, _)| outer.ledger().address() == parent.address());
            let is_theirs = !is_ours && !parent.is_parked();
            parent.post(Mail::ChildFailed(if is_theirs {
                progress.take_failures()
            } else {
                Vec::new()
            }));
        }
        self.collect_failures();
    }

    #[inline(never)]
    fn finish_scope(&mut self, scope: Closing) {
        let block = scope.finish().is_stale().then(|| BlockUse::of(scope.context()));
        let own = Wakeups::of(state::ledger_of(scope.link()));
        let parent = scope.parent().map(|parent| state::leave_parent(scope.link(), parent));
        state::let_go(scope);
        if let Some([drain, root]) = block.map(BlockUse::end) {
            self.tell(root);
            self.tell(drain);
        }
        self.tell(own);
        self.tell(parent.unwrap_or_default());
    }

    #[cold]
    #[expect(
        clippy::boxed_local,
        reason = "unboxing would be inlined into the close of every scope"
    )]
    fn finish_singletons(&mut self, stack: Box<SingletonStack>) {
        let own = stack.drain.as_ref().map_or_else(|| stack.root.finish(), Drain::finish);
        if stack.drain.is_some() {
            self.tell(stack.root.leave());
        }
        self.tell(own);
    }
}
