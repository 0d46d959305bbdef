//! The methods that register jobs and workers.

use crate::error::BoxError;
use crate::function::Constructor;
use crate::key::Key;
use crate::param::Param;
use crate::register::{Builder, Role};
use crate::state::{StopSignal, Work};
use std::sync::Arc;

impl Builder {
    /// Registers a job that [`run`](crate::Container::run) finishes before it starts any worker.
    ///
    /// Jobs run one at a time, in registration order. Each takes its [parameters](Param) from a
    /// scope of its own, which has no inputs and closes with the job's result.
    ///
    /// ```
    /// struct Tx;
    ///
    /// # let mut services = slotwire::Container::builder();
    /// services.scoped(|| Tx);
    /// services.on_start("migrate", async |_tx: slotwire::Dep<Tx>| -> std::io::Result<()> { Ok(()) });
    /// services.build()?;
    /// # Ok::<(), slotwire::BuildError>(())
    /// ```
    #[track_caller]
    pub fn on_start<A: Param + Send, E: Into<BoxError>>(
        &mut self,
        name: impl AsRef<str>,
        job: impl Constructor<A, Output: Future<Output = Result<(), E>> + Send + 'static>,
    ) -> &mut Self {
        self.transient(prepare(job));
        self.recast_latest(Role::Job, "start-up job", name.as_ref())
    }

    /// Registers work that goes on for as long as [`run`](crate::Container::run) does.
    ///
    /// Of the services it may take only singletons, and it should return once its
    /// [`StopSignal`] is set. An error or a panic stops the application, and `Ok` ends only the
    /// worker. A swap that affects its parameters sets its signal, and once it has returned, calls
    /// it again with the new ones.
    ///
    /// ```
    /// use slotwire::{ScopeFactory, StopSignal};
    ///
    /// # let mut services = slotwire::Container::builder();
    /// services.worker("outbox", async |stop: StopSignal, scopes: ScopeFactory| {
    ///     stop.wait().await;
    ///     scopes.scope().close_async().await // There is still time for a last batch.
    /// });
    /// services.build()?;
    /// # Ok::<(), slotwire::BuildError>(())
    /// ```
    #[track_caller]
    pub fn worker<A: Param + Send, E: Into<BoxError>>(
        &mut self,
        name: impl AsRef<str>,
        worker: impl Constructor<A, Output: Future<Output = Result<(), E>> + Send + 'static>,
    ) -> &mut Self {
        self.singleton(prepare(worker));
        self.recast_latest(Role::Worker, "worker", name.as_ref())
    }

    /// `title` stands where errors and the graph show a service's type.
    fn recast_latest(&mut self, role: Role, title: &'static str, name: &str) -> &mut Self {
        let entry = self.entries.last_mut().expect("it has just been registered");
        entry.role = role;
        entry.key = Key { type_name: title, ..Key::of::<Work>().named(name) };
        self
    }
}

/// The constructor of the `Work`. The engine relies on the signal being its first parameter.
fn prepare<A: Param + Send, E: Into<BoxError>>(
    function: impl Constructor<A, Output: Future<Output = Result<(), E>> + Send + 'static>,
) -> impl Constructor<(StopSignal, A), Output = Work> {
    let function = Arc::new(function);
    move |stop: StopSignal, arguments: A| {
        let function = function.clone();
        let call = async move { function.construct(arguments).await.map_err(Into::into) };
        Work::new(stop, Box::pin(call))
    }
}
