//! Where errors and async cleanup go when no caller is there to take them.

use crate::error::{CloseError, CloseFailure, contain};
use std::error::Error;
use std::io::Write;
use std::pin::Pin;

pub(crate) type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;
type ErrorHook = dyn Fn(&(dyn Error + Send + Sync + 'static)) + Send + Sync;
type Spawner = dyn Fn(BoxFuture<()>) + Send + Sync;

#[derive(Default)]
pub(crate) struct Hooks {
    pub(crate) on_error: Option<Box<ErrorHook>>,
    pub(crate) spawner: Option<Box<Spawner>>,
}

impl Hooks {
    pub(crate) fn report(&self, error: &(dyn Error + Send + Sync + 'static)) {
        // This runs inside `Drop`, which must not panic.
        contain(|| match &self.on_error {
            Some(hook) => hook(error),
            None => log(error),
        });
    }

    pub(crate) fn report_failures(&self, failures: Vec<CloseFailure>) {
        if let Err(error) = CloseError::check(failures) {
            self.report(&error);
        }
    }

    /// Spawns the future that `work` becomes, or gives `work` back if there is no spawner.
    pub(crate) fn spawn<W>(&self, work: W, start: fn(W) -> BoxFuture<()>) -> Result<(), W> {
        if let Some(spawner) = &self.spawner {
            // A spawner that panics drops the future, which then looks after itself.
            contain(|| spawner(start(work)));
            return Ok(());
        }
        #[cfg(feature = "tokio")]
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            contain(|| drop(runtime.spawn(start(work))));
            return Ok(());
        }
        Err(work)
    }
}

impl Drop for Hooks {
    fn drop(&mut self) {
        contain(|| drop(self.on_error.take()));
        contain(|| drop(self.spawner.take()));
    }
}

fn log(error: &dyn Error) {
    #[cfg(feature = "tracing")]
    if tracing::enabled!(target: "slotwire", tracing::Level::ERROR) {
        return tracing::error!(target: "slotwire", "{error}");
    }
    let _ = writeln!(std::io::stderr(), "slotwire: {error}");
}
