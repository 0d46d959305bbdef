//! Where instances live and how they are counted. Nothing here knows about services or scopes.
#![allow(unsafe_code)]

mod cell;
mod fresh;
mod header;
mod mould;
mod node;
mod pointers;
mod rooms;
mod stack;

pub(crate) use cell::{NodeCell, OwningCell};
pub(crate) use fresh::{Fresh, OnHeap};
pub(crate) use mould::{Furnished, Mould};
pub(crate) use node::{Node, NodeRef};
pub use pointers::{Dep, Ref};
pub(crate) use rooms::{Room, Rooms};
pub(crate) use stack::{ClosingBias, Stack};
