//! Finalizing a version that has lost its last user.
//!
//! It lets go of its cells, newest instance first, and finalizes those that no other version holds.

use super::ledger::{Ledger, Phase, wake_all};
use super::root::{Root, RootPin};
use super::version::{Version, VersionCell};
use crate::close::{Frame, Instances, Realm};
use crate::key::SlotId;
use crate::memory::{Node, NodeRef};
use crate::sync::{Mutex, Ordering};
use std::ops::Deref;
use std::sync::Arc;

impl RootPin {
    /// Returns the version's drain, parked, if that was its last user.
    pub(super) fn remove_user(&self, version: &Version) -> Option<Realm> {
        // Pairs with itself: every use of the version precedes its finalizers.
        if version.users.fetch_sub(1, Ordering::AcqRel) != 1 {
            return None;
        }
        let mut books = self.books.lock();
        // After a close the books hold no version. The caller has another reference to this one.
        books.versions.in_use.remove(&version.address())?;
        // Taken from the back. A cell that is empty now can only be filled with something newer.
        let mut cells = version.cells.clone();
        cells.sort_by_key(|cell| cell.serial().unwrap_or(u64::MAX));
        let drain = Arc::new(Drain(Mutex::default()));
        let closer = DrainCloser { cells, newest: None, drain: drain.clone(), root: self.clone() };
        drain.lock().phase = Phase::Parked(Frame::for_drain(closer));
        books.versions.drains.insert(Arc::as_ptr(&drain).addr(), drain.clone());
        Some(Realm::Drain(drain))
    }
}

/// The close of one version.
pub(crate) struct Drain(Mutex<Ledger>);

impl Deref for Drain {
    type Target = Mutex<Ledger>;

    fn deref(&self) -> &Mutex<Ledger> {
        &self.0
    }
}

pub(crate) struct DrainCloser {
    /// Let go of one at a time, so that a dependency stays held while its dependent is finalized.
    cells: Vec<Arc<VersionCell>>,
    newest: Option<Node>,
    drain: Arc<Drain>,
    root: RootPin,
}

impl DrainCloser {
    pub(crate) fn root(&self) -> &Arc<Root> {
        self.root.shared()
    }

    pub(crate) fn realm(&self) -> Realm {
        Realm::Drain(self.drain.clone())
    }

    pub(crate) fn finish(self, unblocked: &mut Vec<Realm>) {
        let Self { drain, root, .. } = self;
        let mut books = root.books.lock();
        books.versions.drains.remove(&Arc::as_ptr(&drain).addr());
        unblocked.extend(books.can_resume().then(|| Realm::Root(root.shared().clone())));
        drop(books);
        drop(root);
        let wakers = drain.lock().enter(Phase::Closed);
        wake_all(wakers);
    }
}

impl Instances for DrainCloser {
    fn next_due(&mut self, dropping: &mut SlotId) -> Option<NodeRef<'_>> {
        if let Some(finalized) = self.newest.take_if(|node| !node.as_ref().is_due()) {
            *dropping = finalized.as_ref().slot();
        }
        while self.newest.is_none() {
            let cell = self.cells.pop()?;
            // Pairs with itself: what other versions finalized, or built here, comes first.
            if cell.holders.fetch_sub(1, Ordering::AcqRel) == 1 {
                let instances = &mut self.root.books.lock().instances;
                self.newest = cell.serial().and_then(|serial| instances.remove(&serial));
            }
        }
        self.newest.as_ref().map(Node::as_ref)
    }
}
