use super::{BoxError, join};
use crate::key::Key;
use std::error::Error;
use std::fmt;

/// Why a service could not be resolved, provided or swapped.
///
/// When a constructor failed, [`source`](Error::source) is its own error, ready to downcast.
///
/// ```
/// use std::{error::Error, num::ParseIntError};
///
/// # let mut services = slotwire::Container::builder();
/// services.try_singleton(|| "eighty".parse::<u16>());
/// let error = services.build()?.resolve::<u16>().unwrap_err();
/// assert!(error.source().unwrap().is::<ParseIntError>());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[non_exhaustive]
pub struct ResolveError(Box<Details>);

struct Details {
    kind: ResolveErrorKind,
    path: Vec<Key>,
    message: String,
    source: Option<BoxError>,
}

/// The sorts of [`ResolveError`].
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.scoped(String::new);
/// let error = services.build()?.resolve::<String>().unwrap_err();
/// assert_eq!(error.kind(), slotwire::ResolveErrorKind::NeedsScope);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ResolveErrorKind {
    /// Nothing is registered under the key.
    NotRegistered,
    /// One service was asked for, and there are several.
    Ambiguous,
    /// The container was asked for something that only a scope can make.
    NeedsScope,
    /// A sync call reached an async constructor whose instance is not built yet.
    NeedsAsync,
    /// An input was needed, and neither the scope nor an ancestor provides it.
    MissingInput,
    /// A value was provided for something that is not declared as an input.
    UndeclaredInput,
    /// The scope already has its own value for that input or service.
    AlreadyProvided,
    /// A swap named something that is not swappable.
    NotSwappable,
    /// A constructor returned an error.
    Constructor,
    /// A constructor needs, at run time, the very service that it is making.
    Cycle,
    /// More than 64 constructors resolve from within each other.
    TooDeep,
    /// The scope or container is closed.
    Closed,
    /// The call does not suit the service, such as a handle to one that is scoped.
    Unsupported,
}

impl ResolveError {
    /// `path` leads from what was asked for to the service that `message` is about.
    #[cold]
    pub(crate) fn new(kind: ResolveErrorKind, path: Vec<Key>, message: String) -> Self {
        Self(Box::new(Details { kind, path, message, source: None }))
    }

    /// An error about one service, whose message continues a sentence that starts with its key.
    #[cold]
    pub(crate) fn about(kind: ResolveErrorKind, key: &Key, rest: impl fmt::Display) -> Self {
        Self::new(kind, vec![key.clone()], format!("{key} {rest}"))
    }

    #[cold]
    pub(crate) fn closed(key: &Key) -> Self {
        Self::about(
            ResolveErrorKind::Closed,
            key,
            "is not available, because the scope or container is closed or shutting down. \
             Use it before the close, and keep a clone of the container for as long as its scopes",
        )
    }

    /// Drops what was refused, and only then fails. Rust leaks a return value if a drop that comes
    /// after it panics.
    #[cold]
    pub(crate) fn refusing<R>(self, refused: impl Sized) -> Result<R, Self> {
        drop(refused);
        Err(self)
    }

    pub(crate) fn with_source(mut self, source: BoxError) -> Self {
        self.0.source = Some(source);
        self
    }

    pub(crate) fn with_path(mut self, path: Vec<Key>) -> Self {
        self.0.path = path;
        self
    }

    /// What sort of error this is.
    pub fn kind(&self) -> ResolveErrorKind {
        self.0.kind
    }

    /// The services from the one that was asked for to the one at fault.
    pub fn path(&self) -> &[Key] {
        &self.0.path
    }

    /// Takes the constructor's own error out, if this error has one.
    pub fn into_source(self) -> Option<Box<dyn Error + Send + Sync>> {
        self.0.source
    }
}

impl fmt::Display for ResolveError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)?;
        if self.0.path.len() > 1 {
            write!(f, " (path: {})", join(&self.0.path, " -> "))?;
        }
        Ok(())
    }
}

super::debug_as_display!(ResolveError);

impl Error for ResolveError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}
