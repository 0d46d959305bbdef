//! What changes while a program runs: the container's root, its versions, and each scope's block.

mod block;
mod claims;
mod closer;
mod direct;
mod drain;
mod family;
mod ledger;
mod pool;
mod registry;
mod root;
mod site;
mod version;

pub(crate) use block::ScopeRef;
pub(crate) use claims::{Keep, Lease, PlainShares};
pub(crate) use closer::{Alone, ScopeCloser};
pub use direct::Ready;
pub(crate) use direct::{Direct, Fallible};
pub(crate) use drain::{Drain, DrainCloser};
pub(crate) use family::{Kept, WeakScope};
pub(crate) use ledger::{Ledger, Phase, Refusal, enlist, wake_all};
pub(crate) use root::{IndexedPin, Root, RootCloser, RootPin};
pub(crate) use site::{Anchor, Booking, Site, WeakAnchor};
pub(crate) use version::{Commit, VersionCell, VersionPin};
