//! The end of a close: telling those that wait for it, and giving the block back.

use super::driver::Close;
use crate::arena::{Guard, while_closing};
use crate::error::contain;
use crate::state::{
    self, Frame, Instances, Ledger, Owner, Phase, ScopeHandle, ScopeLink, VersionPin,
    Wakeups,
};
use crate::trace::LateSpan;
use std::mem;

impl Close {
    /// The frame has no instance left.
    #[inline(always)]
    pub(super) fn finish(&mut self) {
        let Some(mut frame) = self.frame.take() else { return };
        let (has_failed, is_imposed) = (frame.cursor.has_failed, frame.is_imposed);
        frame.span = LateSpan::default();
        match mem::replace(&mut frame.instances, Instances::None) {
            Instances::Scope(stack) => {
                frame.cursor.room.take_if(|room| !room.is_small());
                let mut guard = stack.into_guard();
                guard.ledger.phase = Phase::Closed;
                // The close took the block's frame, so there is none to drop.
                mem::forget(guard.frame.replace(frame));
                let closer = guard.ledger.closer.take();
                if guard.ledger.is_watched || guard.parent.is_some() {
                    self.finish_with_others(guard, has_failed && is_imposed);
                } else {
                    state::recycle(guard);
                }
                contain(|| drop(closer));
            }
            others => self.finish_singletons(others, frame),
        }
        if self.rare.is_some() {
            self.go_out(has_failed);
        }
    }

    #[inline(never)]
    fn finish_with_others(&mut self, mut guard: Guard<ScopeHandle>, spoils_parent: bool) {
        let parent = guard.parent.take();
        match guard.ledger.is_watched {
            false => state::recycle(guard),
            true => while_closing(|| self.finish_watched(guard)),
        }
        if let Some((parent, entry)) = parent {
            self.leave_parent(&parent, entry, spoils_parent);
        }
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
        signal.map(|signal| self.rare().signals.push(signal));
    }

    #[inline(always)]
    fn leave_parent(&mut self, parent: &ScopeLink, entry: usize, spoils_it: bool) {
        let mut guard = parent.lock().expect("a parent outlives its children");
        let ledger = &mut guard.ledger;
        let _link = ledger.remove_child(entry);
        if ledger.is_watched {
            ledger.parked.as_mut().filter(|_| spoils_it).map(|parked| parked.cursor.spoil());
            let wakeups = ledger.wakeups(|| Owner::Scope(parent.clone()));
            drop(guard);
            self.tell(wakeups);
        }
    }

    #[cold]
    fn finish_singletons(&mut self, instances: Instances, _frame: Box<Frame>) {
        let Instances::Singletons(stack) = instances else { unreachable!("the close has started") };
        let end = |ledger: &mut Ledger| {
            ledger.phase = Phase::Closed;
            (ledger.waiting(), ledger.closer.take())
        };
        let (signal, closer) = match &stack.drain {
            None => end(&mut stack.root.books.lock().ledger),
            Some((ledger, entry)) => {
                stack.root.books.lock().versions.draining -= 1;
                self.tell(stack.root.child_closed(*entry));
                end(&mut ledger.lock())
            }
        };
        contain(|| drop(closer));
        signal.map(|signal| self.rare().signals.push(signal));
    }

    fn tell(&mut self, wakeups: Wakeups) {
        let rare = self.rare();
        rare.signals.extend(wakeups.signal);
        rare.unblocked.extend(wakeups.unblocked);
    }
}
