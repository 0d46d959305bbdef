//! From the inner service's response to ours.

use super::body::{Inspected, ScopeBody, inspect};
use super::layer::Rules;
use super::rejection::{Rejection, Unreported};
use super::{BoxError, grpc};
use crate::Outcome;
use crate::web::request::{RequestScope, Verdict};
use bytes::Bytes;
use http::{Extensions, Response};
use http_body::Body;
use pin_project_lite::pin_project;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

pin_project! {
    /// The future of a [`ScopeService`](super::ScopeService), around the inner future `F` whose
    /// error is `E`. Dropping it closes the scope as abandoned.
    ///
    /// ```
    /// // The future of a service of your own that wraps a `ScopeService`.
    /// struct Timed<F, E> {
    ///     inner: slotwire::tower::ScopeFuture<F, E>,
    ///     started: std::time::Instant,
    /// }
    /// ```
    #[must_use = "futures do nothing unless polled"]
    pub struct ScopeFuture<F, E> {
        // Declared before `scope`, so that it lets go of its services before they are finalized.
        #[pin]
        handler: Option<F>,
        // What to answer once the scope has closed with this outcome.
        answer: Option<(Result<Response<Bytes>, E>, Outcome)>,
        scope: Option<RequestScope<Rules>>,
    }
}

impl<F, E> ScopeFuture<F, E> {
    pub(super) fn handling(handler: F, scope: RequestScope<Rules>) -> Self {
        Self { handler: Some(handler), answer: None, scope: Some(scope) }
    }

    pub(super) fn rejecting(mut response: Response<Bytes>, scope: RequestScope<Rules>) -> Self {
        report_carried_error(response.extensions_mut(), &scope);
        Self { handler: None, answer: Some((Ok(response), Outcome::Failure)), scope: Some(scope) }
    }
}

impl<F, E, B> Future for ScopeFuture<F, E>
where
    F: Future<Output = Result<Response<B>, E>>,
    B: Body<Data = Bytes, Error: Into<BoxError>> + Unpin,
{
    type Output = Result<Response<ScopeBody<B>>, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        const DONE: &str = "a `ScopeFuture` was polled after it had finished";
        let mut this = self.project();
        let scope = this.scope.as_mut().expect(DONE);

        if let Some(handler) = this.handler.as_mut().as_pin_mut() {
            let handled = ready!(handler.poll(cx));
            this.handler.set(None);
            *this.answer = Some(match handled.map(Response::into_parts) {
                Err(error) => (Err(error), Outcome::Failure),
                Ok((mut head, body)) => {
                    report_carried_error(&mut head.extensions, scope);
                    let mut outcome = (scope.rules().outcome)(&head);
                    match inspect(&head, body, cx) {
                        Inspected::Whole(bytes) => {
                            if outcome == Outcome::Success && grpc::is_grpc(&head.headers) {
                                outcome = scope.rules().grpc_outcome(Some(&head.headers));
                            }
                            (Ok(Response::from_parts(head, bytes)), outcome)
                        }
                        Inspected::Streamed(frames) => {
                            let scope = this.scope.take().expect(DONE);
                            let body = ScopeBody::streamed(frames, outcome, scope);
                            return Poll::Ready(Ok(Response::from_parts(head, body)));
                        }
                    }
                }
            });
        }

        let &(_, outcome) = this.answer.as_ref().expect(DONE);
        let verdict = ready!(scope.poll_close(outcome, cx));
        *this.scope = None;
        let response = this.answer.take().expect(DONE).0?;
        let response = match verdict {
            Verdict::Stands => response,
            Verdict::Void if grpc::is_grpc(response.headers()) => {
                grpc::from_http(Rejection::internal_error().into_http())
            }
            Verdict::Void => Rejection::internal_error().into_http(),
        };
        Poll::Ready(Ok(response.map(ScopeBody::whole)))
    }
}

fn report_carried_error(extensions: &mut Extensions, scope: &RequestScope<Rules>) {
    if let Some(Unreported(error)) = extensions.remove() {
        scope.report(&*error);
    }
}

impl<F, E> fmt::Debug for ScopeFuture<F, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopeFuture").finish_non_exhaustive()
    }
}
