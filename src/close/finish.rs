//! The end of a close: telling those that wait for it, and giving the block back.

use super::driver::Close;
use crate::arena::{Guard, while_closing};
use crate::state::{
    self, Frame, Instances, Ledger, Owner, Phase, ScopeHandle, ScopeLink, VersionPin, Wakeups,
};
use crate::trace::LateSpan;
use std::mem;

impl Close {
    /// The frame has no instance left.
    #[inline(always)]
    pub(super) fn finish(&mut self) {
        let Some(mut frame) = self.frame.take() else { return };
        frame.span = LateSpan::default();
        let Some(stack) = frame.take_stack() else { return self.finish_singletons(frame) };
        frame.progress.room.take_if(|room| !room.is_small());
        let mut guard = stack.into_guard();
        let _closer = mem::take(&mut guard.ledger.closer);
        if guard.ledger.is_watched || guard.parent.is_some() || self.rare.is_some() {
            self.finish_with_others(guard, frame);
        } else {
            guard.end_close(frame);
            state::recycle(guard);
        }
    }

    #[inline(never)]
    fn finish_with_others(&mut self, mut guard: Guard<ScopeHandle>, frame: Box<Frame>) {
        let (has_failed, is_imposed) = (frame.progress.has_failed, frame.is_imposed);
        guard.end_close(frame);
        let parent = guard.parent.take();
        match guard.ledger.is_watched {
            false => state::recycle(guard),
            true => while_closing(|| self.finish_watched(guard)),
        }
        if let Some((parent, entry)) = parent {
            self.leave_parent(&parent, entry, has_failed && is_imposed);
        }
        self.go_out(has_failed);
    }

    #[cold]
    fn finish_watched(&mut self, mut guard: Guard<ScopeHandle>) {
        let signal = guard.ledger.waiting();
        let listed = guard.listed.take().zip(guard.handle().context());
        let listed =
            listed.map(|(entry, singletons)| (entry, VersionPin::of_stale_scope(singletons)));
        // First, so that the container's close finds the singletons no longer borrowed.
        state::recycle(guard);
        if let Some((entry, mut pin)) = listed {
            let root = pin.site().singletons.root().clone();
            // Before leaving the root, so that its close sees either this scope or the drain.
            let drain = pin.leave();
            drop(pin);
            self.tell(root.child_closed(entry));
            self.rare().unblocked.extend(drain);
        }
        self.tell(Wakeups { signal, unblocked: None });
    }

    #[inline(always)]
    fn leave_parent(&mut self, parent: &ScopeLink, entry: usize, spoils_it: bool) {
        let mut guard = parent.lock().expect("a parent outlives its children");
        let ledger = &mut guard.ledger;
        let _link = ledger.remove_child(entry);
        if ledger.is_watched {
            ledger.has_failed_child |= spoils_it;
            let wakeups = ledger.wakeups(|| Owner::Scope(parent.clone()));
            drop(guard);
            self.tell(wakeups);
        }
    }

    #[cold]
    #[expect(
        clippy::boxed_local,
        reason = "unboxing would be inlined into the close of every scope"
    )]
    fn finish_singletons(&mut self, frame: Box<Frame>) {
        let Frame { instances, progress, .. } = *frame;
        let Instances::Singletons(stack) = instances else { unreachable!("the close has started") };
        let end = |ledger: &mut Ledger| {
            ledger.phase = Phase::Closed;
            (ledger.waiting(), mem::take(&mut ledger.closer))
        };
        let (signal, closer) = match &stack.drain {
            None => end(&mut stack.root.books.lock().ledger),
            Some((ledger, entry)) => {
                stack.root.books.lock().versions.draining -= 1;
                self.tell(stack.root.child_closed(*entry));
                end(&mut ledger.lock())
            }
        };
        drop(closer);
        self.tell(Wakeups { signal, unblocked: None });
        while_closing(|| drop(stack));
        self.go_out(progress.has_failed);
    }

    fn tell(&mut self, wakeups: Wakeups) {
        let rare = self.rare();
        rare.signals.extend(wakeups.signal);
        rare.unblocked.extend(wakeups.unblocked);
    }
}
