//! Stage three: freezing a checked graph into the table that every resolve reads.

mod index;
mod perfect_hash;
mod plan;
mod script;

pub(crate) use index::{Bucket, IndexView};
pub(crate) use plan::{Plan, Slot, Store};
pub(crate) use script::{Script, Step};
