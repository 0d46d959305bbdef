//! The ways a close begins.

use super::alarm::Alarm;
use super::disposal::{Disposal, Progress};
use super::frame::Frame;
use super::job::Job;
use super::realm::Realm;
use crate::ending::{Ending, Outcome};
use crate::error::{CloseError, CloseFailure};
use crate::state::{Alone, Phase, Root, RootPin, ScopeCloser, ScopeRef, wake_all};
use crate::trace::Span;
use std::future::poll_fn;
use std::task::Poll;
use std::time::{Duration, Instant};

#[inline]
pub(crate) fn close_scope(scope: ScopeRef, ending: Ending) -> Result<(), CloseError> {
    #[inline(never)]
    #[allow(clippy::boxed_local)]
    fn run(job: Box<Job>) -> Result<(), CloseError> {
        CloseError::check(job.run())
    }
    match begin_scope(scope, &ending) {
        Begun::Continues(job) => run(job),
        Begun::Done | Begun::Earlier => Ok(()),
    }
}

/// Yields false if another close had begun first.
///
/// `Unpin`, so that a caller can poll it on the stack and box it only if it has to wait.
pub(crate) fn close_scope_async(
    scope: ScopeRef,
    ending: Ending,
) -> impl Future<Output = Result<bool, CloseError>> + Send + Unpin + 'static {
    let (mut scope, mut running) = (Some(scope), None);
    poll_fn(move |cx| {
        if let Some(scope) = scope.take() {
            match begin_scope(scope, &ending) {
                // Boxed, so that the common case keeps a small future.
                Begun::Continues(job) => running = Some(Box::pin(job.run_async())),
                Begun::Done => {}
                Begun::Earlier => return Poll::Ready(Ok(false)),
            }
        }
        match &mut running {
            Some(job) => job.as_mut().poll(cx).map(CloseError::check).map_ok(|()| true),
            None => Poll::Ready(Ok(true)),
        }
    })
}

pub(crate) fn abandon_scope(scope: ScopeRef) {
    if let Begun::Continues(job) = begin_scope(scope, &Outcome::Abandoned.into()) {
        job.run_for_hook();
    }
}

enum Begun {
    /// The close has gone through, with nothing to report.
    Done,
    Continues(Box<Job>),
    /// By someone else.
    Earlier,
}

#[inline(never)]
fn begin_scope(scope: ScopeRef, ending: &Ending) -> Begun {
    match scope.close_alone() {
        Alone::Closed => Begun::Done,
        Alone::Closing(closer) => {
            dispose_alone(closer, ending).map_or(Begun::Done, Begun::Continues)
        }
        Alone::No(scope) => begin_shared(scope, ending).map_or(Begun::Earlier, Begun::Continues),
    }
}

#[inline(always)]
fn dispose_alone(mut closer: ScopeCloser, ending: &Ending) -> Option<Box<Job>> {
    let unfinished = Span::close("scope", ending.outcome).in_scope(|| {
        closer.with_instances(|instances| {
            let plan = instances.plan();
            let mut disposal = Disposal::new(instances, plan, ending, 0);
            if disposal.run().is_some() || disposal.progress.failures.capacity() > 0 {
                return Some(Box::new(disposal.progress));
            }
            // There is nothing to free, and saying so keeps the drop off this path.
            std::mem::forget(disposal.progress);
            None
        })
    });
    if unfinished.is_none() {
        closer = closer.finish_alone().err()?;
    }
    Some(continue_as_job(closer, ending, unfinished))
}

#[cold]
fn continue_as_job(
    closer: ScopeCloser,
    ending: &Ending,
    progress: Option<Box<Progress>>,
) -> Box<Job> {
    let Progress { finalizers_done, failures } = *progress.unwrap_or_default();
    let mut frame = Frame::for_scope(closer, *ending);
    (frame.is_started, frame.finalizers_done) = (true, finalizers_done);
    let mut job = Box::new(Job::new(frame));
    job.failures = failures;
    job
}

#[inline(never)]
fn begin_shared(scope: ScopeRef, ending: &Ending) -> Option<Box<Job>> {
    let weak = scope.is_open().then(|| scope.downgrade())?;
    let closer =
        weak.begin(|ledger, closer| closer.inspect(|_| ledger.phase = Phase::Driven))??;
    drop(scope);
    let mut frame = Frame::for_scope(closer, *ending);
    frame.children = weak.children();
    let mut descendants = frame.children.clone();
    while let Some(descendant) = descendants.pop() {
        begin_child(&descendant, ending.deadline);
        descendants.extend(descendant.children());
    }
    Some(Box::new(Job::new(frame)))
}

/// Marks `child` as closing and parks it, so that it refuses new work at once. Returns whether it
/// was still open.
fn begin_child(child: &Realm, deadline: Option<Instant>) -> bool {
    let outcome = Outcome::Abandoned;
    let was_open = match child {
        Realm::Scope(scope) => scope.begin(|ledger, closer| {
            let park = |closer| {
                ledger.phase = Phase::Parked(Frame::for_scope(closer, Ending { outcome, deadline }))
            };
            closer.map(park).is_some()
        }),
        _ => None,
    };
    if deadline.is_some() {
        wake_all(child.with_ledger(|ledger, _| ledger.tighten(deadline)).unwrap_or_default());
    }
    was_open == Some(true)
}

/// Begins the container's close, and counts the scopes that were open. If it has begun already,
/// there is a job only if `take_over` is set and the close is parked.
pub(crate) fn begin_container(
    root: &RootPin,
    ending: Ending,
    take_over: bool,
) -> Option<(Job, usize)> {
    let Some(closer) = root.begin_close() else {
        let realm = Realm::Root(root.shared().clone());
        let job = take_over.then(|| Job::adopt(&realm))??;
        wake_all(
            realm.with_ledger(|ledger, _| ledger.tighten(ending.deadline)).unwrap_or_default(),
        );
        for child in &realm.children() {
            begin_child(child, ending.deadline);
        }
        return Some((job, 0));
    };
    let mut frame = Frame::for_root(closer, ending);
    // The root lists child scopes too, so there is no need to descend.
    frame.children = root.children();
    let open = frame.children.iter().filter(|child| begin_child(child, ending.deadline)).count();
    Some((Job::new(frame), open))
}

/// The last `Container` is gone: close it, and finish whatever waited for its `close_async`.
pub(crate) fn abandon_container(pin: RootPin) {
    pin.disown();
    let begun = begin_container(&pin, Outcome::Abandoned.into(), true);
    drop(pin);
    let Some((mut job, open_scopes)) = begun else { return };
    job.failures.extend((open_scopes > 0).then(|| CloseFailure::scopes_open(open_scopes)));
    job.run_for_hook();
}

/// Admits no new scopes, and waits until none is open or the deadline passes.
pub(crate) async fn wait_for_scopes(root: &Root, deadline: Option<Instant>) {
    let mut scopes = root.stop_admitting();
    let mut alarm = Alarm::default();
    poll_fn(|cx| {
        while let Some(scope) = scopes.last() {
            scope.with_ledger(|ledger, _| ledger.watch(cx.waker()));
            if scope.is_open() {
                return deadline
                    .map_or(Poll::Pending, |at| alarm.poll(at, Duration::ZERO, cx.waker()));
            }
            scopes.pop();
        }
        Poll::Ready(())
    })
    .await;
}
