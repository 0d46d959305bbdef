//! What happened to each instance in the current execution.

use slotwire_modelled::{CloseError, CloseFailure, CloseFailureKind};
use std::cell::RefCell;
use std::error::Error;

#[derive(Default)]
pub(super) struct Journal {
    pub(super) made: Vec<&'static str>,
    pub(super) finalized: Vec<&'static str>,
    pub(super) dropped: Vec<&'static str>,
    /// Those that the model expects never to be finalized.
    pub(super) excused: Vec<&'static str>,
    reported: Vec<CloseFailureKind>,
}

thread_local! {
    static JOURNAL: RefCell<Journal> = RefCell::default();
}

pub(super) fn with<R>(work: impl FnOnce(&mut Journal) -> R) -> R {
    JOURNAL.with_borrow_mut(work)
}

pub fn made() -> Vec<&'static str> {
    with(|journal| journal.made.clone())
}

pub fn finalized() -> Vec<&'static str> {
    with(|journal| journal.finalized.clone())
}

pub fn dropped() -> Vec<&'static str> {
    with(|journal| journal.dropped.clone())
}

/// Takes what the error hook has received.
pub fn reported() -> Vec<CloseFailureKind> {
    with(|journal| std::mem::take(&mut journal.reported))
}

pub(super) fn report(error: &(dyn Error + Send + Sync + 'static)) {
    let failures = error.downcast_ref::<CloseError>().expect("a close error").failures();
    with(|journal| journal.reported.extend(failures.iter().map(CloseFailure::kind)));
}

/// Checks the execution that has ended, and clears the journal for the next.
pub(super) fn audit() {
    let Journal { mut made, mut finalized, mut dropped, excused, mut reported } = JOURNAL.take();
    finalized.extend(excused);
    for names in [&mut made, &mut finalized, &mut dropped] {
        names.sort_unstable();
    }
    assert_eq!(finalized, made, "not every instance was finalized once");
    assert_eq!(dropped, made, "not every instance was dropped once");
    // Whether a scope is still open when its container closes is up to the schedule.
    reported.retain(|&kind| kind != CloseFailureKind::ScopesOpen);
    assert_eq!(reported, [], "the hook received failures that the model did not take");
}
