//! Stage five: closing. Scopes, versions and the container all go through one [`Close`].
//!
//! The files are listed in the order that they build on each other.

mod alarm;
mod frame;

mod dispose;
mod tour;

mod obstacles;

mod driver;

mod begin;

pub(crate) use alarm::Alarm;
pub(crate) use begin::{CLOSERS, abandon_container, begin_container, close_scope, wait_for_scopes};
pub(crate) use driver::Close;
