//! Where instances live and how they are counted. Nothing here knows about services or scopes.
#![allow(unsafe_code)]

mod arena;
mod cell;
mod fresh;
mod header;
mod mould;
mod node;
mod pointers;
mod stack;

pub(crate) use arena::Arena;
pub(crate) use cell::{NodeCell, OwningCell};
pub(crate) use fresh::{Fresh, OnHeap};
pub(crate) use mould::Mould;
pub(crate) use node::{Node, NodeRef};
pub use pointers::{Dep, Ref};
pub(crate) use stack::{ClosingBias, Stack};
