//! The three things that close, seen from outside.

use super::frame::Frame;
use crate::state::{Drain, Ledger, Phase, Root, WeakScope};
use std::sync::Arc;
use std::task::Waker;

#[derive(Clone)]
pub(crate) enum Realm {
    Scope(WeakScope),
    Drain(Arc<Drain>),
    Root(Arc<Root>),
}

pub(super) enum Adoption {
    Taken(Box<Frame>),
    /// Someone else is working on it.
    Driven,
    Finished,
}

impl Realm {
    /// Also tells `work` whether there are children to close first. `None` if it has finished.
    pub(super) fn with_ledger<R>(&self, work: impl FnOnce(&mut Ledger, bool) -> R) -> Option<R> {
        let unless_closed = |ledger: &mut Ledger, has_children: bool| {
            (!matches!(ledger.phase, Phase::Closed)).then(|| work(ledger, has_children))
        };
        match self {
            Self::Scope(scope) => scope.with_ledger(unless_closed).flatten(),
            Self::Drain(drain) => unless_closed(&mut drain.lock(), false),
            Self::Root(root) => root.with_ledger(unless_closed),
        }
    }

    /// They close from the back.
    pub(super) fn children(&self) -> Vec<Self> {
        match self {
            Self::Scope(scope) => scope.children(),
            Self::Drain(_) => Vec::new(),
            Self::Root(root) => root.children(),
        }
    }

    /// Takes over a parked close. Otherwise `waker` is woken when that may have changed.
    pub(super) fn adopt(&self, waker: Option<&Waker>) -> Adoption {
        let adopted = self.with_ledger(|ledger, _| {
            let frame = ledger.adopt();
            if let (None, Some(waker)) = (&frame, waker) {
                ledger.watch(waker);
            }
            frame
        });
        match adopted {
            Some(Some(mut frame)) => {
                frame.children = self.children();
                Adoption::Taken(frame)
            }
            Some(None) => Adoption::Driven,
            None => Adoption::Finished,
        }
    }
}
