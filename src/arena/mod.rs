//! All of the crate's `unsafe` code: the memory of instances and scopes, and the lock-free parts
//! that the rest is made of.
//!
//! What this module exports is safe to call in any order, with any arguments. It checks a table's
//! wires against the constructors' types once, so a mistake in another module is a panic or a leak.
//! Files open with numbered invariants, which their `SAFETY` comments cite.
//!
//! The files are listed in the order that they build on each other.
#![allow(unsafe_code)]

// Memory, and lock-free parts that know nothing of services.
mod spares;

mod berth;
mod counted;
mod perfect_hash;
mod room;
mod state;
mod task;

mod list;
mod slot;

// Instances.
mod shape;

mod node;

mod cast;
mod cells;
mod dep;
mod stack;

mod fresh;

// Constructors, and the table of them.
mod wires;

pub(crate) mod take;

mod recipe;

mod table;

mod index;

mod shelf;

// Scopes.
mod block;

mod pool;
mod reading;

mod claim;
mod closing;
mod loose;

mod lead;

pub(crate) use berth::{Berth, Held, Ticket};
pub(crate) use block::{Borrow, Handle, Idle, Link, Listed, Marked, Sealed, Sole, Tenant};
pub(crate) use cast::Cast;
pub(crate) use claim::{Claim, Claimant, Provenance};
pub(crate) use closing::{Closing, Instances, Remains};
pub(crate) use counted::{Counted, Wake};
pub use dep::{Dep, Ref};
pub(crate) use fresh::{Fresh, NotOwned, Pack};
pub(crate) use index::{Index, OnceNode, hash};
pub(crate) use lead::{Guide, Lead, Stop};
pub(crate) use list::List;
pub(crate) use loose::{Made, Marker, Signature, Started, Within};
pub(crate) use node::{Node, NodeRef};
pub(crate) use pool::{Batch, Depot};
pub(crate) use reading::Cells;
pub(crate) use recipe::Recipe;
pub(crate) use shape::Shape;
pub(crate) use shelf::Shelf;
pub(crate) use slot::{Once, Slot};
pub(crate) use state::{Gate, State};
pub(crate) use table::{Place, Spec, Step, Table};
pub(crate) use task::Task;
pub(crate) use wires::{Operand, Source, Supply};
