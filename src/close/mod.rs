//! Stage five: closing. Scopes, versions and the container all go through one routine.

mod alarm;
mod begin;
mod disposal;
mod frame;
mod job;
mod realm;

pub(crate) use begin::{
    abandon_container, abandon_scope, begin_container, close_scope, close_scope_async,
    wait_for_scopes,
};
pub(crate) use disposal::{Instances, release};
pub(crate) use frame::Frame;
pub(crate) use job::{Job, resume};
pub(crate) use realm::Realm;
