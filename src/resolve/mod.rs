//! Stage four: resolving. Sync and async, container and scope, share one walk over the graph.
//!
//! A service is claimed only once every dependency that has a cell is built. So nobody holds a
//! claim while waiting for another, unless a constructor itself resolves something.

mod construct;
mod errors;
mod find;
mod inject;
mod invoke;
mod provide;
mod relay;
mod script;
mod trail;
mod wait;
mod walk;
mod warm_up;

pub(crate) use find::{
    Found, Wanted, create, find, find_async, find_ready, lookup, share, share_async,
};
pub use inject::Injector;
pub(crate) use invoke::{arguments, arguments_async};
pub(crate) use provide::{Given, override_with, provide, receiver};
pub(crate) use relay::Relay;
pub(crate) use script::by_script;
pub(crate) use trail::is_constructing;
pub(crate) use warm_up::{build_all, build_all_async};
