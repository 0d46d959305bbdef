//! Stage four: resolving. Sync and async, container and scope, all follow one `Run`.
//!
//! A service is claimed only once every dependency that has a cell is built. So nobody holds a
//! claim while waiting for another, unless a constructor itself resolves something.
//!
//! The files are listed in the order that they build on each other.

mod claim;
mod errors;

mod cycles;
mod inherit;

mod supply;

mod construct;

mod pause;

mod follow;
mod wait;

mod provide;
mod resolve;

mod find;

mod invoke;
mod warm_up;

pub(crate) use cycles::{Deadlock, Listed, wait_in_close};
pub(crate) use find::{Found, build, create, find, find_async, lookup, share};
pub(crate) use invoke::Invocation;
pub(crate) use provide::{Offered, override_with, provide, provide_unnamed, receiver};
pub(crate) use wait::assist_all;
pub(crate) use warm_up::{build_all, build_all_async};
