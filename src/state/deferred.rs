//! Ways back to where a parameter was injected, which keep nothing open: a `ScopeFactory`, and what a
//! `Lazy` or a `Factory` holds.

use super::closing::ledger_of;
use super::ledger::Kept;
use super::owners::{Root, ScopeBorrow, ScopeLink, SingletonCell, VersionPin};
use super::site::Site;
use super::stop::StopSignal;
use crate::arena::{Counted, Node};
use crate::error::contain;
use crate::key::{How, SlotId};
use crate::param::{Count, Need};
use crate::plan::Storage;
use std::any::TypeId;
use std::sync::{Arc, Weak};

#[allow(missing_debug_implementations)]
pub struct Deferred {
    link: Link,
    pub(crate) slot: SlotId,
    /// Only for a `Lazy` of a transient, since other lifetimes are kept by their own cells. In a
    /// scope it is listed, so that the close can let go of the transient.
    kept: Option<Counted<Arc<Kept>>>,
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

/// A [`Site`] that owns what it refers to. It keeps neither a scope nor the container open.
pub(crate) enum Origin {
    Scope(ScopeBorrow),
    Root(VersionPin),
}

impl Origin {
    #[inline]
    pub(crate) fn site(&self) -> Site<'_> {
        match self {
            Self::Scope(scope) => Site::even_if_closing(scope),
            Self::Root(pin) => pin.site(),
        }
    }
}

impl Deferred {
    /// `holder` is the service that takes it, if that is not a function given to `invoke`.
    #[inline]
    pub(crate) fn new(site: Site<'_>, holder: Option<SlotId>, slot: SlotId, how: How) -> Self {
        let (singletons, plan) = (site.singletons, site.plan());
        let link = site.scope.map(|scope| Link::Scope(scope.link())).unwrap_or_else(|| {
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
        let kept = keeps.then(|| match site.scope {
            Some(_) => site.ledger().books().kept.push(Arc::default()),
            None => Counted::new(Arc::default()),
        });
        Self { link, slot, kept }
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
        self.kept.as_ref()?.iter().last().map(|first| Node::clone(&first))
    }

    /// Returns the transient that every user of this `Lazy` receives: `made`, if it is the first.
    #[inline]
    pub(crate) fn keep(&self, site: Site<'_>, made: Node) -> Node {
        let Some(kept) = &self.kept else { return made };
        let ours = kept.push(made.clone());
        let first = kept.iter().last().filter(|first| !std::ptr::eq(&**first, &*ours));
        // A scope's close may have looked before the push.
        if first.is_some() || site.scope.is_some() && !site.is_open() {
            kept.remove(ours);
        }
        let Some(first) = first.map(|first| Node::clone(&first)) else { return made };
        // The loser of a race. A panic from here would leak `first`.
        contain(|| drop(made));
        first
    }
}

impl Drop for Deferred {
    #[inline]
    fn drop(&mut self) {
        if let (Link::Scope(scope), Some(kept)) = (&self.link, self.kept.take()) {
            ledger_of(scope).books().kept.remove(kept);
        }
    }
}
