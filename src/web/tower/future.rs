//! From the inner service's response to ours.

use super::body::ScopeBody;
use super::inspect::{Asked, Finished, Inspected, inspect};
use super::layer::Rules;
use super::rejection::{Rejected, Rejection, Unreported};
use super::{BoxError, grpc};
use crate::Outcome;
use crate::web::BROKEN_UPLOAD;
use crate::web::request::{RequestScope, Verdict};
use bytes::Bytes;
use http::{Extensions, Response, StatusCode, response};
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
        asked: Asked,
        // What to answer once the scope has closed with this outcome.
        answer: Option<(Result<Response<Finished>, E>, Outcome)>,
        scope: Option<RequestScope<Rules>>,
    }
}

impl<F, E> ScopeFuture<F, E> {
    pub(super) fn handling(handler: F, asked: Asked, scope: RequestScope<Rules>) -> Self {
        Self { handler: Some(handler), asked, answer: None, scope: Some(scope) }
    }

    pub(super) fn rejecting(
        rejection: Rejection,
        asked: Asked,
        scope: RequestScope<Rules>,
    ) -> Self {
        let mut response = rejection.into_http();
        let rejection = answer_or_report(response.extensions_mut(), &scope);
        let answer = refusal(rejection.unwrap_or_else(|| response.into()), asked.is_grpc);
        let answer = Some((Ok(answer), Outcome::Failure));
        Self { handler: None, asked, answer, scope: Some(scope) }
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
                Ok((mut head, body)) => match overrule(&mut head, *this.asked, scope) {
                    Some(refusal) => (Ok(refusal), Outcome::Failure),
                    None => match inspect(*this.asked, &head, body, cx) {
                        Inspected::Finished(body) => {
                            let mut outcome = outcome_of(&head, scope);
                            if outcome == Outcome::Success && grpc::is_grpc(&head.headers) {
                                outcome = scope.rules().grpc_outcome(Some(&head.headers));
                            }
                            (Ok(Response::from_parts(head, body)), outcome)
                        }
                        Inspected::Streamed(frames) => {
                            let outcome = outcome_of(&head, scope);
                            let scope = this.scope.take().expect(DONE);
                            let body = ScopeBody::streamed(frames, outcome, scope);
                            return Poll::Ready(Ok(Response::from_parts(head, body)));
                        }
                    },
                },
            });
        }

        let &(_, outcome) = this.answer.as_ref().expect(DONE);
        let verdict = ready!(scope.poll_close(outcome, cx));
        *this.scope = None;
        let response = this.answer.take().expect(DONE).0?;
        let response = match verdict {
            Verdict::Stands => response,
            Verdict::Void => {
                refusal(Rejection::internal_error(), grpc::is_grpc(response.headers()))
            }
        };
        Poll::Ready(Ok(response.map(ScopeBody::finished)))
    }
}

/// The response to send instead of the handler's, if that one would mislead the client.
fn overrule(
    head: &mut response::Parts,
    asked: Asked,
    scope: &RequestScope<Rules>,
) -> Option<Response<Finished>> {
    if let Some(rejection) = answer_or_report(&mut head.extensions, scope) {
        return Some(refusal(rejection, asked.is_grpc));
    }
    if asked.is_grpc
        && !grpc::is_grpc(&head.headers)
        && let Some(Rejected { message }) = head.extensions.remove()
    {
        return Some(refusal(Response::from_parts(head.clone(), message).into(), true));
    }
    if !scope.has_broken_upload() {
        return None;
    }
    head.extensions.get_or_insert_default::<Rejected>();
    let is_misleading = head.status.as_u16() < 400
        && grpc::status(&head.headers).is_none_or(|code| code == grpc::OK);
    let rejection = || Rejection::new(StatusCode::BAD_REQUEST, BROKEN_UPLOAD);
    is_misleading.then(|| refusal(rejection(), asked.is_grpc))
}

fn outcome_of(head: &response::Parts, scope: &RequestScope<Rules>) -> Outcome {
    match head.extensions.get::<Rejected>().is_some() {
        true => Outcome::Failure,
        false => (scope.rules().outcome)(head),
    }
}

/// A response of the layer's own, in the protocol of the call.
fn refusal(rejection: Rejection, is_grpc: bool) -> Response<Finished> {
    let response = rejection.marked().into_http();
    if is_grpc { grpc::from_http(response) } else { response }.map(Finished::Data)
}

/// Deals with the error that a response carries, if it carries one.
fn answer_or_report(extensions: &mut Extensions, scope: &RequestScope<Rules>) -> Option<Rejection> {
    let Unreported(error) = extensions.remove()?;
    let answer = scope.rules().responders.as_ref().and_then(|rules| rules.answer(&*error));
    if answer.is_none() {
        scope.report(&*error);
    }
    answer
}

impl<F, E> fmt::Debug for ScopeFuture<F, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopeFuture").finish_non_exhaustive()
    }
}
