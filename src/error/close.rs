use super::{BoxError, contain, describe, describe_panic};
use crate::ending::Outcome;
use crate::key::Key;
use std::any::Any;
use std::error::Error;
use std::fmt;

/// Everything that went wrong in one close, in the order it happened.
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.value(1_u8).finalizer(|_| Err("the older"));
/// services.value(2_u16).finalizer(|_| Err("the newer"));
/// let error = services.build()?.close().unwrap_err();
/// assert_eq!(error.failures().len(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[non_exhaustive]
pub struct CloseError {
    // One pointer, so that a close returns in a register.
    #[allow(clippy::box_collection)]
    failures: Box<Vec<CloseFailure>>,
}

impl CloseError {
    #[inline]
    pub(crate) fn check(failures: Vec<CloseFailure>) -> Result<(), Self> {
        match failures.is_empty() {
            true => Ok(()),
            false => Err(Self { failures: Box::new(failures) }),
        }
    }

    pub(crate) fn and(mut self, failure: CloseFailure) -> Self {
        self.failures.push(failure);
        self
    }

    /// The failures. There is at least one.
    pub fn failures(&self) -> &[CloseFailure] {
        &self.failures
    }

    /// How many scopes were still open when the container closed. Zero for a scope's close.
    pub fn open_scopes(&self) -> usize {
        self.failures.iter().map(|each| each.open_scopes).sum()
    }
}

impl fmt::Display for CloseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [only] = &self.failures[..] {
            return only.fmt(f);
        }
        write!(f, "{} things went wrong in a close:", self.failures.len())?;
        self.failures.iter().try_for_each(|failure| write!(f, "\n  - {failure}"))
    }
}

impl Error for CloseError {
    /// The first error that a finalizer returned.
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.failures.iter().find_map(Error::source)
    }
}

/// One entry of a [`CloseError`].
///
/// When a finalizer failed, [`source`](Error::source) is its own error, ready to downcast.
///
/// ```
/// use std::{error::Error, io};
///
/// # let mut services = slotwire::Container::builder();
/// services.value(1_u8).finalizer(|_| Err(io::Error::other("disk full")));
/// let error = services.build()?.close().unwrap_err();
/// let failure = &error.failures()[0];
/// assert_eq!(failure.service().unwrap().type_name(), "u8");
/// assert!(failure.source().unwrap().is::<io::Error>());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct CloseFailure {
    kind: CloseFailureKind,
    service: Option<Key>,
    message: String,
    source: Option<Source>,
    open_scopes: usize,
}

/// A finalizer's error. It is dropped within closes, so a panic of its `Drop` is caught.
struct Source(Option<BoxError>);

impl Drop for Source {
    fn drop(&mut self) {
        contain(|| drop(self.0.take()));
    }
}

/// The sorts of [`CloseFailure`].
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.value(1_u8).finalizer(|_| panic!("oops"));
/// let error = services.build()?.close().unwrap_err();
/// assert_eq!(error.failures()[0].kind(), slotwire::CloseFailureKind::Panicked);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CloseFailureKind {
    /// A finalizer returned an error.
    Failed,
    /// A finalizer or a `Drop` panicked.
    Panicked,
    /// An async finalizer overran the deadline and was cancelled.
    TimedOut,
    /// There is no spawner for an async finalizer, so it and everything after it wait for the
    /// container's `close_async`.
    Deferred,
    /// An async finalizer will never finish: the container is gone, and there is no spawner or it
    /// dropped the task, as a runtime that stops does.
    Skipped,
    /// The deadline passed while a constructor or another close was running. The remaining
    /// finalizers run when that ends.
    Unfinished,
    /// The container closed scopes that were still open.
    ScopesOpen,
    /// A close asked for success, but the scope had already been ended otherwise, and it held a
    /// service whose finalizer reads the outcome.
    AlreadyEnded,
}

impl CloseFailure {
    #[cold]
    fn new(kind: CloseFailureKind, service: Option<&Key>, message: String) -> Self {
        Self { kind, service: service.cloned(), message, source: None, open_scopes: 0 }
    }

    #[cold]
    pub(crate) fn failed(service: &Key, error: BoxError) -> Self {
        let message = format!("the finalizer of {service} failed: {}", describe(&*error));
        Self {
            source: Some(Source(Some(error))),
            ..Self::new(CloseFailureKind::Failed, Some(service), message)
        }
    }

    /// `what` is "finalizer" or "`Drop`".
    #[cold]
    pub(crate) fn panicked(service: &Key, what: &str, payload: Box<dyn Any + Send>) -> Self {
        let message = format!("the {what} of {service} panicked: {}", describe_panic(payload));
        Self::new(CloseFailureKind::Panicked, Some(service), message)
    }

    pub(crate) fn timed_out(service: &Key) -> Self {
        let message = format!(
            "the async finalizer of {service} overran the deadline and was cancelled. \
             Make it quicker, or allow more time"
        );
        Self::new(CloseFailureKind::TimedOut, Some(service), message)
    }

    pub(crate) fn deferred(service: &Key) -> Self {
        let message = format!(
            "the async finalizer of {service}, and those after it, wait for the container's \
             `close_async`, because there is no spawner or it dropped the task. Close with \
             `close_async`, set `Builder::spawner`, or enable the `tokio` feature and close inside \
             a runtime"
        );
        Self::new(CloseFailureKind::Deferred, Some(service), message)
    }

    pub(crate) fn skipped(service: &Key) -> Self {
        let message = format!(
            "the async finalizer of {service} was skipped, because the container is gone and there \
             is no spawner, or its runtime has stopped. End the container with `close_async` or \
             `shutdown` before the runtime does"
        );
        Self::new(CloseFailureKind::Skipped, Some(service), message)
    }

    pub(crate) fn unfinished() -> Self {
        let message = "the deadline passed while a constructor or another close was still \
                       running. The remaining finalizers run when that ends";
        Self::new(CloseFailureKind::Unfinished, None, message.into())
    }

    pub(crate) fn of_descendant() -> Self {
        let message = "a child scope failed to close, so this one could not succeed. The child's \
                       error went to whoever closed it, or to the error hook";
        Self::new(CloseFailureKind::Failed, None, message.into())
    }

    pub(crate) fn already_ended(service: &Key, outcome: Outcome) -> Self {
        let message = format!(
            "the scope cannot close as a success, because a clone, a parent or the container has \
             already ended it, and the finalizer of {service} is told {outcome:?}. Treat the work \
             as not done"
        );
        Self::new(CloseFailureKind::AlreadyEnded, Some(service), message)
    }

    pub(crate) fn scopes_open(count: usize) -> Self {
        let scopes = if count == 1 { "scope was" } else { "scopes were" };
        let message = format!(
            "{count} {scopes} still open when the container closed, and ended as abandoned. \
             Close scopes first, or wait for them with `shutdown`"
        );
        Self { open_scopes: count, ..Self::new(CloseFailureKind::ScopesOpen, None, message) }
    }

    /// What sort of failure this is.
    pub fn kind(&self) -> CloseFailureKind {
        self.kind
    }

    /// The service whose cleanup failed, if it concerns one.
    pub fn service(&self) -> Option<&Key> {
        self.service.as_ref()
    }
}

impl fmt::Display for CloseFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Error for CloseFailure {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(self.source.as_ref()?.0.as_deref()?)
    }
}

super::debug_as_display!(CloseError);
super::debug_as_display!(CloseFailure);
