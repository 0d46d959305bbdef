//! Whether a request's body ended in an error, which a handler is free to hide.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Shared by a request's body, which sets it, and the request's scope.
#[derive(Clone, Debug, Default)]
pub(super) struct Upload(Arc<AtomicBool>);

impl Upload {
    /// Looks at what the body has just yielded.
    pub(super) fn observe<T, E>(&self, piece: &Option<Result<T, E>>) {
        if let Some(Err(_)) = piece {
            self.0.store(true, Ordering::Release);
        }
    }

    pub(super) fn is_broken(&self) -> bool {
        self.0.load(Ordering::Acquire)
    }
}
