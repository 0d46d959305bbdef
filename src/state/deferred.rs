//! Ways back to where a parameter was injected, which keep nothing open: a `ScopeFactory`, and what a
//! `Lazy` or a `Factory` holds.

use super::root::Root;
use super::scope::{ScopeHandle, ScopeLink};
use super::singletons::{SingletonCell, Site};
use super::stop::StopSignal;
use super::version::VersionPin;
use crate::arena::{Guard, Node};
use crate::error::contain;
use crate::key::{How, SlotId};
use crate::param::{Count, Need};
use crate::plan::Storage;
use crate::sync::Mutex;
use std::any::TypeId;
use std::sync::{Arc, Weak};

#[allow(missing_debug_implementations)]
pub struct Deferred {
    link: Link,
    pub(crate) slot: SlotId,
    /// Only for a `Lazy` of a transient. Other lifetimes are kept by their own cells.
    kept: Option<Arc<Kept>>,
}

/// A [parameter](crate::Param) that lets a singleton open scopes. It does not keep the container open.
///
/// ```
/// struct Worker(slotwire::ScopeFactory);
///
/// # let mut services = slotwire::Container::builder();
/// services.singleton(Worker);
/// services.scoped(|| "one per job");
/// let container = services.build()?;
///
/// let job = container.get::<Worker>()?.0.scope();
/// assert_eq!(*job.get::<&str>()?, "one per job");
/// job.close()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct ScopeFactory(pub(crate) Weak<Root>);

/// A `cloning` function asks for each parameter as a service. This picks out the two types that
/// are none, because the container itself supplies them.
pub(crate) fn recognize_supplied(needs: &mut [Need]) {
    for need in needs.iter_mut().filter(|need| need.how == How::Clone) {
        if need.key.type_id == TypeId::of::<ScopeFactory>() {
            need.count = Count::Container;
        } else if need.key.type_id == TypeId::of::<StopSignal>() {
            need.count = Count::StopSignal;
        }
    }
}

enum Link {
    Scope(ScopeLink),
    /// With the holder's cell, if that is versioned: an old singleton keeps seeing its own version.
    Root(Weak<Root>, Option<(u32, Weak<SingletonCell>)>),
}

/// A [`Site`] that owns what it refers to.
pub(crate) enum Origin {
    Scope(ScopeHandle),
    Root(VersionPin),
}

impl Origin {
    #[inline]
    pub(crate) fn site(&self) -> Site<'_> {
        match self {
            Self::Scope(scope) => Site::even_if_closing(scope).expect("a scope that was open"),
            Self::Root(pin) => pin.site(),
        }
    }
}

impl Deferred {
    /// `holder` is the service that takes it, if that is not a function given to `invoke`.
    #[inline]
    pub(crate) fn new(site: Site<'_>, holder: Option<SlotId>, slot: SlotId, how: How) -> Self {
        let (singletons, plan) = (site.singletons, site.plan());
        let link = site
            .scope
            .map(|scope| Link::Scope(ScopeLink::new(scope.share_block())))
            .unwrap_or_else(|| {
                let position = match holder.map(|holder| plan.slot(holder).storage) {
                    Some(Storage::Versioned(position)) => Some(position),
                    // A transient belongs to the version of the singleton that had it made.
                    _ => singletons.holder,
                };
                let cell = position.zip(singletons.version.as_ref()).map(|(position, version)| {
                    (position, Arc::downgrade(&version.cells[position as usize]))
                });
                Link::Root(Arc::downgrade(singletons.root()), cell)
            });
        let keeps = how == How::Lazy && plan.slot(slot).storage == Storage::Transient;
        Self { link, slot, kept: keeps.then(Arc::default) }
    }

    /// `None` after a close.
    #[inline]
    pub(crate) fn origin(&self) -> Option<Origin> {
        let (singletons, holder) = match &self.link {
            Link::Scope(scope) => return scope.upgrade().map(Origin::Scope),
            Link::Root(root, holder) => (root.upgrade()?.singletons()?, holder),
        };
        Some(Origin::Root(match holder {
            Some((position, cell)) if singletons.plan().slot(self.slot).sees_swaps => {
                singletons.pin_holder_of(*position, cell)?
            }
            _ => VersionPin::stable(singletons),
        }))
    }

    /// The transient that has been made already.
    #[inline]
    pub(crate) fn known(&self) -> Option<Node> {
        self.kept.as_ref()?.0.lock().0.clone()
    }

    /// Returns the transient that every user of this `Lazy` receives: `made`, if it is the first.
    #[inline]
    pub(crate) fn keep(&self, site: Site<'_>, made: Node) -> Node {
        let Some(kept) = &self.kept else { return made };
        if let Some(scope) = site.scope {
            let mut guard = Guard::lock(scope);
            if !guard.is_open() {
                drop(guard);
                return self.known().unwrap_or(made);
            }
            guard.ledger.is_watched = true;
            let list = &mut guard.kept;
            if list.len() == list.capacity() {
                list.retain(|kept| kept.strong_count() > 0);
                list.reserve(list.len());
            }
            list.push(Arc::downgrade(kept));
        }
        let first = match &mut *kept.0.lock() {
            (_, true) => return made,
            (first, false) => first.get_or_insert_with(|| made.clone()).clone(),
        };
        // The loser of a race. A panic from here would leak `first`.
        contain(|| drop(made));
        first
    }
}

/// The transient that a `Lazy` has made, and whether its scope has closed.
#[derive(Default)]
pub(crate) struct Kept(Mutex<(Option<Node>, bool)>);

impl Kept {
    pub(crate) fn sever(&self) -> Option<Node> {
        std::mem::replace(&mut *self.0.lock(), (None, true)).0
    }
}
