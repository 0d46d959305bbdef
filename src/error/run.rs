use super::{BoxError, CloseError, describe, describe_panic};
use crate::key::Key;
use std::any::Any;
use std::error::Error;
use std::fmt::{self, Display};

/// Everything that went wrong in one [`run`](crate::Container::run), in the order it happened.
///
/// ```
/// use std::{error::Error, future::pending, io, time::Duration};
///
/// # let mut services = slotwire::Container::builder();
/// services.on_start("migrate", async || Err(io::Error::other("disk full")));
/// let running = services.build()?.run(pending::<()>(), Duration::from_secs(20));
/// let error = futures_lite::future::block_on(running).unwrap_err();
///
/// let failure = &error.failures()[0];
/// assert_eq!(failure.kind(), slotwire::RunFailureKind::Failed);
/// assert_eq!(failure.service().unwrap().name(), Some("migrate"));
/// assert!(failure.source().unwrap().is::<io::Error>());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[non_exhaustive]
pub struct RunError {
    failures: Vec<RunFailure>,
}

impl RunError {
    pub(crate) fn check(failures: Vec<RunFailure>) -> Result<(), Self> {
        if failures.is_empty() { Ok(()) } else { Err(Self { failures }) }
    }

    /// The failures. There is at least one.
    pub fn failures(&self) -> &[RunFailure] {
        &self.failures
    }
}

impl Display for RunError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, others @ ..] = &self.failures[..] else { return Ok(()) };
        first.fmt(f)?;
        others.iter().try_for_each(|failure| write!(f, "\n  - and then {failure}"))
    }
}

impl Error for RunError {
    /// The source of the first failure that has one.
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.failures.iter().find_map(Error::source)
    }
}

/// One entry of a [`RunError`].
///
/// Its [`source`](Error::source) is the job's or worker's own error, a
/// [`ResolveError`](crate::ResolveError) or a [`CloseError`], ready to downcast.
#[non_exhaustive]
pub struct RunFailure {
    kind: RunFailureKind,
    service: Option<Key>,
    message: String,
    source: Option<BoxError>,
}

/// The sorts of [`RunFailure`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RunFailureKind {
    /// A constructor, a job or a worker returned an error, or a job's scope did not close cleanly.
    Failed,
    /// A constructor, a job, a worker or the future that asks for the stop panicked.
    Panicked,
    /// A job or a worker overran the grace, or the spawner dropped a worker's task.
    Cancelled,
    /// The container did not close cleanly. The source is a [`CloseError`].
    Close,
    /// Nothing was started, because the container is running already, stopping or closed.
    Refused,
}

/// In each of these, `culprit` is what the sentence is about.
impl RunFailure {
    fn new(kind: RunFailureKind, service: Option<&Key>, message: String) -> Self {
        Self { kind, service: service.cloned(), message, source: None }
    }

    pub(crate) fn failed(culprit: impl Display, service: Option<&Key>, error: BoxError) -> Self {
        let message = format!("{culprit} failed: {}", describe(&*error));
        Self { source: Some(error), ..Self::new(RunFailureKind::Failed, service, message) }
    }

    pub(crate) fn panicked(
        culprit: impl Display,
        service: Option<&Key>,
        payload: Box<dyn Any + Send>,
    ) -> Self {
        let message = format!("{culprit} panicked: {}", describe_panic(payload));
        Self::new(RunFailureKind::Panicked, service, message)
    }

    pub(crate) fn overran(culprit: impl Display, service: &Key) -> Self {
        let message = format!(
            "{culprit} was still running after three quarters of the grace, and was cancelled. \
             Have it return once its `StopSignal` is set, or allow more time"
        );
        Self::new(RunFailureKind::Cancelled, Some(service), message)
    }

    pub(crate) fn dropped(culprit: impl Display, service: &Key) -> Self {
        let message = format!(
            "{culprit} was cancelled, because the spawner panicked or dropped its task. \
             Keep the spawner's runtime going until `run` returns"
        );
        Self::new(RunFailureKind::Cancelled, Some(service), message)
    }

    pub(crate) fn close(error: CloseError) -> Self {
        let failure = Self::new(RunFailureKind::Close, None, error.to_string());
        Self { source: Some(error.into()), ..failure }
    }

    pub(crate) fn refused() -> Self {
        let message = "the container cannot run, because it is running already, stopping or \
                       closed. Call `run` once, on a container that is open";
        Self::new(RunFailureKind::Refused, None, message.into())
    }

    /// What sort of failure this is.
    pub fn kind(&self) -> RunFailureKind {
        self.kind
    }

    /// The singleton, job or worker at fault, as the [graph](crate::Graph) knows it.
    pub fn service(&self) -> Option<&Key> {
        self.service.as_ref()
    }
}

impl Display for RunFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Error for RunFailure {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(self.source.as_deref()?)
    }
}

super::debug_as_display!(RunError);
super::debug_as_display!(RunFailure);
