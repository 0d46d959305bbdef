//! Stage five: closing. Scopes, versions and the container all go through one [`Close`].

mod alarm;
mod begin;
mod deadline;
mod dispose;
mod driver;
mod finish;
mod obstacles;

pub(crate) use alarm::Alarm;
pub(crate) use begin::{
    CLOSERS, abandon_container, begin_container, close_scope, tighten, wait_for_scopes,
};
pub(crate) use driver::Close;
