//! Finalizers as traits.

use crate::ending::Ending;
use std::error::Error;

/// The finalizer of a struct that [derives `Service`](derive@crate::Service).
///
/// ```
/// use slotwire::{Container, Dispose, Ending, Outcome, Service};
/// use std::error::Error;
///
/// #[derive(Service)]
/// #[service(scoped)]
/// struct Transaction;
///
/// impl Dispose for Transaction {
///     fn dispose(&self, ending: Ending) -> Result<(), Box<dyn Error + Send + Sync>> {
///         match ending.outcome() {
///             Outcome::Success => Err("the commit failed".into()),
///             _ => Ok(()),
///         }
///     }
/// }
///
/// let mut services = Container::builder();
/// services.add::<Transaction>();
/// let container = services.build()?;
///
/// let scope = container.scope();
/// scope.get::<Transaction>()?;
/// assert!(scope.close().unwrap_err().to_string().contains("the commit failed"));
/// # Ok::<(), Box<dyn Error>>(())
/// ```
///
/// Only [`Builder::add`](crate::Builder::add) looks for this trait. With a constructor or a value,
/// write `.finalizer_with(T::dispose)`.
///
/// As with `Drop`, the impl for a generic struct must cover every instance of it, so put any bounds
/// beyond `Send + Sync + 'static` on the struct. A narrower impl is a compile error.
pub trait Dispose {
    /// Runs once, when the instance's scope or container closes.
    fn dispose(&self, ending: Ending) -> Result<(), Box<dyn Error + Send + Sync>>;
}

/// Like [`Dispose`], for cleanup that awaits. If a type has both, both run, and this one second.
///
/// ```
/// use slotwire::{AsyncDispose, Container, Ending, Service};
/// use std::error::Error;
///
/// #[derive(Service)]
/// #[service(singleton)]
/// struct Outbox;
///
/// impl AsyncDispose for Outbox {
///     async fn dispose_async(&self, _: Ending) -> Result<(), Box<dyn Error + Send + Sync>> {
///         Err("two messages were not sent".into())
///     }
/// }
///
/// let mut services = Container::builder();
/// services.add::<Outbox>();
/// let container = services.build()?;
///
/// container.get::<Outbox>()?;
/// let closed = futures_lite::future::block_on(container.close_async());
/// assert!(closed.unwrap_err().to_string().contains("not sent"));
/// # Ok::<(), Box<dyn Error>>(())
/// ```
pub trait AsyncDispose {
    /// Runs once, when the instance's scope or container closes. Write it as an `async fn`.
    fn dispose_async(
        &self,
        ending: Ending,
    ) -> impl Future<Output = Result<(), Box<dyn Error + Send + Sync>>> + Send;
}
