//! What a closer says, and a finalizer hears, about the end of a scope.

use std::time::Instant;

/// How the work in a scope or container ended.
///
/// ```
/// use slotwire::Outcome;
///
/// struct Tx;
///
/// # let mut services = slotwire::Container::builder();
/// services.scoped(|| Tx).finalizer_with(|_, ending| match ending.outcome() {
///     Outcome::Success => Ok(()),
///     _ => Err("rolled back"),
/// });
/// let container = services.build()?;
///
/// let scope = container.scope();
/// scope.get::<Tx>()?;
/// assert!(scope.close_with(Outcome::Failure).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// Closed by `close` or `close_async`, or explicitly as a success.
    Success,
    /// Closed explicitly as a failure.
    Failure,
    /// Never closed itself: it was dropped, or was still open when its parent or container closed.
    Abandoned,
}

/// An [`Outcome`] and, perhaps, a deadline for async finalizers.
///
/// ```
/// use slotwire::{CloseFailureKind, Ending, Outcome};
/// use std::time::{Duration, Instant};
///
/// # let mut services = slotwire::Container::builder();
/// services.value("stuck").async_finalizer(|_| std::future::pending::<()>());
/// let container = services.build()?;
///
/// let ending = Ending::new(Outcome::Success).with_deadline(Instant::now() + Duration::from_millis(10));
/// let error = futures_lite::future::block_on(container.close_async_with(ending)).unwrap_err();
/// assert_eq!(error.failures()[0].kind(), CloseFailureKind::TimedOut);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ending {
    pub(crate) outcome: Outcome,
    pub(crate) deadline: Option<Instant>,
}

impl Ending {
    /// An ending with no deadline.
    #[inline]
    pub fn new(outcome: Outcome) -> Self {
        Self { outcome, deadline: None }
    }

    /// Cancels the async finalizer that is running at `deadline`. Each one that starts later
    /// still gets 100 ms.
    #[must_use]
    pub fn with_deadline(mut self, deadline: Instant) -> Self {
        self.deadline = Some(deadline);
        self
    }

    /// How the work ended.
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    /// When async finalizers should be done.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }
}

impl From<Outcome> for Ending {
    #[inline]
    fn from(outcome: Outcome) -> Self {
        Self::new(outcome)
    }
}
