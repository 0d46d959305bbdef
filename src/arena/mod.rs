//! All of the crate's `unsafe` code: the memory of instances, their counts, and each scope's block.
//!
//! What this module exports is safe to call in any order, with any arguments. It checks a table's
//! wires against the constructors' types once, so a mistake in another module is a panic or a leak.
//! Files open with numbered invariants, which their `SAFETY` comments cite.
#![allow(unsafe_code)]

mod block;
mod cast;
mod cells;
mod drops;
mod fill;
mod fresh;
mod index;
mod maker;
mod node;
mod once_cell;
mod operands;
mod pack;
mod perfect_hash;
mod pointers;
mod program;
mod recipe;
mod room;
mod shape;
mod signature;
mod spares;
mod stack;
mod table;
pub(crate) mod take;
mod task;
pub(crate) mod trail;
mod wires;

pub(crate) use block::{Block, Guard, Handle, Tenant};
pub(crate) use cast::Cast;
pub(crate) use cells::{Cells, Contents};
pub(crate) use drops::dropping_at_once;
pub(crate) use fresh::{Fresh, NotOwned};
pub(crate) use index::{Index, OnceNode, hash};
pub(crate) use maker::{Made, Started};
pub(crate) use node::{Node, NodeRef, Tenure, is_closing, while_closing};
pub(crate) use operands::Operand;
pub(crate) use pack::Pack;
pub use pointers::{Dep, Ref};
pub(crate) use program::Stop;
pub(crate) use recipe::Recipe;
pub(crate) use room::Room;
pub(crate) use shape::Shape;
pub(crate) use signature::{Marker, Signature};
pub(crate) use stack::{Stack, Top};
pub(crate) use table::{Place, Step, Table};
pub(crate) use task::Task;
pub(crate) use wires::Source;
