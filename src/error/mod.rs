//! What can go wrong, in words that say what to change.

mod build;
mod close;
mod resolve;

pub use build::{BuildError, Mistake, MistakeKind};
pub use close::{CloseError, CloseFailure, CloseFailureKind};
pub use resolve::{ResolveError, ResolveErrorKind};

use std::fmt::{Display, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

pub(crate) type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Runs foreign code whose panic has nowhere to go, and must not interrupt a close.
#[inline]
pub(crate) fn contain(work: impl FnOnce()) {
    attempt(work);
}

/// Like [`contain`], for work with a result.
#[inline]
pub(crate) fn attempt<R>(work: impl FnOnce() -> R) -> Option<R> {
    #[cold]
    fn discard(payload: Box<dyn std::any::Any + Send>) {
        // The payload's own `Drop` may panic too.
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
    }
    catch_unwind(AssertUnwindSafe(work)).map_err(discard).ok()
}

/// The text of a user's error.
pub(crate) fn describe(error: &dyn std::error::Error) -> String {
    attempt(|| error.to_string()).unwrap_or_else(|| "an error whose `Display` panicked".into())
}

/// Joins `items`, leaving out the middle of a list too long to read.
pub(crate) fn join<T: Display>(items: &[T], separator: &str) -> String {
    const AT_EACH_END: usize = 20;
    let hidden = AT_EACH_END..items.len().saturating_sub(AT_EACH_END);
    let mut text = String::new();
    for (position, item) in items.iter().enumerate() {
        let separator = if position == 0 { "" } else { separator };
        if !hidden.contains(&position) {
            let _ = write!(text, "{separator}{item}");
        } else if position == hidden.start {
            let _ = write!(text, "{separator}({} more)", hidden.len());
        }
    }
    text
}

/// `unwrap` and `main` print errors with `Debug`, and should show the advice too.
macro_rules! debug_as_display {
    ($error:ty) => {
        impl std::fmt::Debug for $error {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, f)
            }
        }
    };
}
pub(crate) use debug_as_display;
