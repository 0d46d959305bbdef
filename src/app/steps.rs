//! `Container::run`: the steps in their order, and how they share the grace.

use super::futures::{Caught, sleep_until, until};
use super::shared::App;
use super::start::start_and_work;
use crate::api::{self, Container};
use crate::close;
use crate::ending::{Ending, Outcome};
use crate::error::{CloseError, CloseFailure, RunError, RunFailure, RunFailureKind};
use crate::state::{self, Root};
use crate::trace;
use std::future::{pending, poll_fn};
use std::pin::pin;
use std::task::Poll;
use std::time::{Duration, Instant};

/// The longest wait for a cancelled worker that another thread is in the middle of polling.
const LAST_POLL: Duration = Duration::from_millis(100);

impl Container {
    /// Runs the application until `stop` ends, then stops it in order, within `grace`.
    ///
    /// 1. Builds every singleton.
    /// 2. Runs the [start-up jobs](crate::Builder::on_start).
    /// 3. Starts the [workers](crate::Builder::worker), and waits.
    /// 4. Sets the [`StopSignal`](crate::StopSignal), and waits for the workers. They can still
    ///    open scopes.
    /// 5. Admits no more scopes, and waits for the open ones.
    /// 6. Closes the container.
    ///
    /// The last quarter of the grace is kept for the close. A worker that is still running by then
    /// is cancelled, which is an error, and open scopes are abandoned.
    ///
    /// A failure or a panic in the first three steps leads to the last three. So does `stop` during
    /// the start, which is no error. The output of `stop` is ignored.
    ///
    /// With a [spawner](crate::Builder::spawner) each worker has a task of its own. Otherwise this
    /// future polls them. Dropping it midway cancels them, and closes the container as abandoned.
    ///
    /// ```
    /// use slotwire::StopSignal;
    /// use std::{convert::Infallible, time::Duration};
    ///
    /// # let mut services = slotwire::Container::builder();
    /// services.worker("idle", async |stop: StopSignal| -> Result<(), Infallible> {
    ///     stop.wait().await;
    ///     Ok(())
    /// });
    /// # let ctrl_c = async {};
    /// let running = services.build()?.run(ctrl_c, Duration::from_secs(20));
    /// futures_lite::future::block_on(running)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub async fn run(self, stop: impl Future, grace: Duration) -> Result<(), RunError> {
        let Some(app) = App::claim(&self) else {
            return RunError::check(vec![RunFailure::refused()]);
        };
        let mut steps = pin!(async {
            let cut_off = work_until_stopped(&app, self, stop, grace).await;
            trace::step("waiting for the open scopes");
            close::wait_for_scopes(&app.root, cut_off).await;
            trace::step("finalizing the singletons");
            close_container(&app, cut_off, grace / 4).await;
            trace::step("stopped");
        });
        poll_fn(|cx| {
            let polled = steps.as_mut().poll(cx);
            app.poll_drains(cx);
            polled
        })
        .await;
        app.result()
    }
}

/// Steps 1 to 4. Returns the time at which the last quarter of the grace begins.
async fn work_until_stopped(
    app: &App,
    container: Container,
    stop: impl Future,
    grace: Duration,
) -> Option<Instant> {
    let mut working = pin!(start_and_work(app, container));
    let mut is_done = false;
    let working_then_idle = async {
        working.as_mut().await;
        is_done = true;
        pending::<()>().await;
    };
    until(requested(app, stop), working_then_idle).await;

    trace::step("stopping: waiting for the workers");
    let cut_off = Instant::now().checked_add(grace - grace / 4);
    app.root.stop.set();
    if !is_done && until(working.as_mut(), sleep_until(cut_off)).await.is_none() {
        app.overdue.set();
        until(working, sleep_until(Some(Instant::now() + LAST_POLL.min(grace / 16)))).await;
    }
    cut_off
}

/// Ends when `stop` does, when something has failed, or when someone else closes the container.
async fn requested(app: &App, stop: impl Future) {
    let stop = Caught::new(async { drop(stop.await) });
    if let Some(Err(panic)) = until(stop, app.root.stop.wait()).await {
        app.fail(RunFailure::panicked("the future that asks for the stop", None, panic));
    }
}

async fn close_container(app: &App, cut_off: Option<Instant>, quarter: Duration) {
    // However late it has become, the close gets its quarter.
    let deadline = cut_off.and_then(|time| time.max(Instant::now()).checked_add(quarter));
    // Scopes close first, and one whose finalizer hangs must leave the singletons some of it.
    for scope in app.root.stop_admitting() {
        state::ledger_of(&scope).tighten(deadline.map(|time| time - quarter / 2));
    }
    let has_failed = app.has_failure(|failure| failure.kind() != RunFailureKind::Cancelled);
    let outcome = if has_failed { Outcome::Failure } else { Outcome::Success };
    let container = app.closer.take().expect("the container closes once");
    let closed = container.close_async_with(Ending { outcome, deadline }).await;
    let closed = closed.and_then(|open_scopes| {
        // As with `close`, abandoned scopes are part of an error, but alone they make none.
        if open_scopes > 0 && app.has_failure(|_| true) {
            return CloseError::check(vec![CloseFailure::scopes_open(open_scopes)]);
        }
        api::report_open_scopes(&app.root, open_scopes);
        Ok(())
    });
    match closed {
        Ok(()) => _ = until(finalized(&app.root), sleep_until(deadline)).await,
        Err(error) => app.fail(RunFailure::close(error)),
    }
}

/// Someone else may have begun the close, and `main` must not return in the middle of it.
async fn finalized(root: &Root) {
    let mut _enlisted = None;
    poll_fn(|cx| {
        _enlisted = Some(root.ledger().enlist(cx.waker()));
        if root.ledger().state.load().is_finished() { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}
