//! Stage four: resolving. Sync and async, container and scope, all follow one [`Run`].
//!
//! A service is claimed only once every dependency that has a cell is built. So nobody holds a
//! claim while waiting for another, unless a constructor itself resolves something.

mod claim;
mod construct;
mod cycles;
mod errors;
mod find;
mod follow;
mod inherit;
mod invoke;
mod pause;
mod provide;
mod steps;
mod wait;
mod warm_up;

pub(crate) use find::{Found, build, create, find, find_async, lookup, share};
pub(crate) use invoke::Invocation;
pub(crate) use provide::{Offered, override_with, provide, provide_unnamed, receiver};
pub(crate) use wait::assist_all;
pub(crate) use warm_up::{build_all, build_all_async};
