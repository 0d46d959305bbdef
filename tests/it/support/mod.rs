//! What the topics share.

// Which helpers are used depends on the features.
#![allow(dead_code, unused_imports)]

mod app;
mod log;
mod rig;
mod slow;
mod tasks;
mod text;
mod watchdog;

pub use app::{FOREVER, Ran, application, culprits, idle_worker, oops, started};
pub use futures_lite::future::{block_on, pending, yield_now};
pub use log::{A, B, C, D, Log, Part, Probe};
pub use rig::{Resolver, Rig, Style, each_setup, each_style, register_async, rig};
pub use slotwire::Lifetime::{Scoped, Singleton, Transient};
pub use slotwire::ResolveErrorKind as Kind;
pub use slow::{Tx, slow, transactions};
pub use tasks::{Gate, Spawned, Task, waker};
pub use text::{Spare, Text, Word, layer, texts};
pub use watchdog::watched;

use slotwire::{BuildError, CloseError, CloseFailureKind, Lifetime, MistakeKind};
use slotwire::{Key, ResolveError, Rules};
use std::fmt::{self, Display};
use std::panic::{AssertUnwindSafe, catch_unwind};

pub const ALL_RULES: [Rules; 3] = [Rules::Standard, Rules::Strict, Rules::Elevate];
pub const ALL_LIFETIMES: [Lifetime; 3] = [Singleton, Scoped, Transient];

/// An error of the user's own.
#[derive(Debug, PartialEq)]
pub struct Oops(pub &'static str);

impl Display for Oops {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for Oops {}

pub fn ok<T>(value: T) -> Result<T, Oops> {
    Ok(value)
}

/// The error in `result`, which must be of that kind.
#[track_caller]
pub fn refused<T>(result: Result<T, ResolveError>, kind: Kind) -> ResolveError {
    let Err(error) = result else { panic!("expected {kind:?}, but the call succeeded") };
    assert_eq!(error.kind(), kind, "{error}");
    error
}

pub fn mistake_kinds(error: &BuildError) -> Vec<MistakeKind> {
    error.mistakes().iter().map(|mistake| mistake.kind()).collect()
}

pub fn failure_kinds(error: &CloseError) -> Vec<CloseFailureKind> {
    error.failures().iter().map(|failure| failure.kind()).collect()
}

/// The types without their modules, joined by spaces.
pub fn short_names(keys: &[Key]) -> String {
    let names = keys.iter().filter_map(|key| key.type_name().rsplit("::").next());
    names.collect::<Vec<_>>().join(" ")
}

#[track_caller]
pub fn assert_mentions(message: &dyn Display, fragments: &[&str]) {
    let message = message.to_string();
    for fragment in fragments {
        assert!(message.contains(fragment), "{fragment:?} is missing from: {message}");
    }
}

/// Panics without running the panic hook, which would print and perhaps take a backtrace.
pub fn blow_up(message: &'static str) -> ! {
    std::panic::resume_unwind(Box::new(message))
}

#[track_caller]
pub fn assert_blows_up<T>(message: &str, action: impl FnOnce() -> T) {
    let Err(payload) = catch_unwind(AssertUnwindSafe(action)) else { panic!("it returned") };
    assert_eq!(payload.downcast_ref::<&str>(), Some(&message));
}
