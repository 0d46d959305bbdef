//! The start: the warm-up, then the jobs, then the workers.

use super::futures::{Caught, join_all, until, yield_now};
use super::shared::App;
use super::worker;
use crate::api::{Container, Scope};
use crate::arena::Dep;
use crate::ending::Outcome;
use crate::error::{ResolveError, RunError, RunFailure};
use crate::key::SlotId;
use crate::register::Role;
use crate::run;
use crate::state::{Site, Work};
use crate::trace::{self, Span};

/// Ends when no job or worker is left to run. Once the stop has begun, it starts nothing more.
pub(super) async fn start_and_work(app: &App, container: Container) {
    container.graph().warnings().iter().for_each(|warning| container.report(warning));
    if !app.is_stopping() {
        trace::step("warming up");
        until(warm_up(app, &container), app.root.stop.wait()).await;
    }
    for slot in app.slots(Role::Job) {
        if !may_go_on(app).await {
            return;
        }
        Span::job(&app.entry(slot).key).instrument(run_job(app, container.scope(), slot)).await;
    }
    if may_go_on(app).await {
        trace::step("starting the workers");
        let supervise = |slot| worker::supervise(app, container.singletons(), slot);
        join_all(app.slots(Role::Worker).map(supervise)).await;
    }
}

/// A step may never wait, and a request to stop is noticed only while the start does.
async fn may_go_on(app: &App) -> bool {
    yield_now().await;
    !app.is_stopping()
}

async fn warm_up(app: &App, container: &Container) {
    let Ok((version, singletons)) = container.to_warm_up() else { return };
    let mut latest = None;
    let building = run::build_all_async(version.site(), &singletons, |slot| latest = Some(slot));
    let built = Caught::new(building).await;
    app.release(version);
    let Some(entry) = latest.map(|slot| app.entry(slot)) else { return };
    let key = Some(&entry.key);
    match built {
        Ok(Err(error)) if !app.is_due_to_stop(&error) => {
            app.fail(RunFailure::failed("the warm-up", key, error.into()));
        }
        Ok(_) => {}
        Err(panic) => {
            app.fail(RunFailure::panicked(format_args!("the constructor of {entry}"), key, panic));
        }
    }
}

pub(super) async fn make(site: Site<'_>, slot: SlotId) -> Result<Dep<Work>, ResolveError> {
    Ok(Dep::from_node(run::find_async(site, slot).await.into_node()?))
}

async fn run_job(app: &App, scope: Scope, slot: SlotId) {
    let entry = app.entry(slot);
    trace::step(format_args!("running {}", entry.key));
    let job = async {
        let site = scope.site().ok_or_else(|| ResolveError::closed(&entry.key))?;
        let call = make(site, slot).await?.take();
        Ok::<_, ResolveError>(call.await)
    };
    let Some(returned) = until(Caught::new(job), app.overdue.wait()).await else {
        // A stop during the start is no error, so it is the hook that hears of this.
        let cancelled = RunError::check(vec![RunFailure::overran(entry, &entry.key)]);
        _ = cancelled.inspect_err(|error| app.root.hooks.report(error));
        *app.unfinished.lock() = Some(scope);
        return;
    };
    let outcome = match returned {
        Ok(Err(error)) if app.is_due_to_stop(&error) => Outcome::Abandoned,
        _ => match app.settle(slot, returned.map(|made| made?)) {
            true => Outcome::Success,
            false => Outcome::Failure,
        },
    };
    if let Err(error) = scope.close_async_with(outcome).await {
        app.settle(slot, Ok(Err(error.into())));
    }
}
