//! From the inner service's response to ours.

use super::body::ScopeBody;
use super::middleware::Rules;
use super::{internal_error, plain_text};
use crate::web::request::{RequestScope, Verdict};
use crate::web::{BROKEN_UPLOAD, INTERNAL_ERROR};
use crate::{Outcome, ResolveError};
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::error::InternalError;
use actix_web::http::header::CONTENT_LENGTH;
use actix_web::http::{Method, StatusCode, Version};
use actix_web::{Error, HttpRequest, HttpResponse, ResponseError};
use std::fmt;
use std::future::poll_fn;

/// Marks a response as a failure, for every middleware that it passes and whatever their rules.
struct Rejected;

/// Marks a response whose error has been dealt with, so that outer middleware does not report it too.
struct Seen;

pub(super) fn rejected(mut response: HttpResponse) -> HttpResponse {
    response.extensions_mut().insert(Rejected);
    response
}

/// The container's own errors stay as they are, for the middleware to find.
pub(super) fn as_rejection(error: Error) -> Error {
    if resolve_error(&error).is_some() {
        return error;
    }
    let response = rejected(error.error_response());
    InternalError::from_response(error, response).into()
}

/// A service that is simply not there. It goes to the hook only if it becomes the response, because
/// actix-web makes an `Option` parameter by discarding the error.
#[derive(Debug)]
pub(super) struct Absent(pub(super) ResolveError);

impl fmt::Display for Absent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(INTERNAL_ERROR)
    }
}

impl ResponseError for Absent {}

/// Closes the scope of a request that does not reach its handler.
pub(super) async fn reject(error: Error, scope: RequestScope<Rules>) -> HttpResponse {
    let mut response = HttpResponse::from_error(fail(error, scope).await);
    response.extensions_mut().insert(Seen);
    rejected(response)
}

/// Closes the scope of a request that ends in `error`, and returns the error to pass on.
pub(super) async fn fail(error: Error, mut scope: RequestScope<Rules>) -> Error {
    let answer = answer_or_report(&error, &scope);
    poll_fn(|cx| scope.poll_close(Outcome::Failure, cx)).await;
    answer.map_or(error, |answer| InternalError::from_response(answer.status(), answer).into())
}

/// Closes the scope, or hands it to the response's body.
pub(super) async fn finish(
    request: &HttpRequest,
    mut response: HttpResponse,
    mut scope: RequestScope<Rules>,
) -> HttpResponse {
    if response.error().is_some() && response.extensions_mut().insert(Seen).is_none() {
        let answer = response.error().and_then(|error| answer_or_report(error, &scope));
        response = answer.unwrap_or(response);
    }
    if scope.has_broken_upload() && response.status().as_u16() < 400 {
        response = plain_text(StatusCode::BAD_REQUEST, BROKEN_UPLOAD);
    }
    let has_failed = scope.has_broken_upload() || response.extensions().contains::<Rejected>();
    let outcome = if has_failed { Outcome::Failure } else { (scope.rules().outcome)(&response) };

    let (head, body) = response.into_parts();
    let (method, status) = (request.method(), head.status());
    let length = match body.size() {
        BodySize::None => Some(0),
        BodySize::Sized(length) => Some(length),
        BodySize::Stream => declared_length(&head, request.version()),
    };
    // The head is the whole answer. After an upgrade, the body belongs to the next protocol.
    let ends_with_head = length == Some(0)
        || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
        || status.is_informational()
        || method == Method::CONNECT && status.is_success();
    let finished = if ends_with_head { Ok(body) } else { body.try_into_bytes().map(BoxBody::new) };
    let body = match finished {
        Ok(body) => body,
        Err(body) if method == Method::HEAD => ScopeBody::unsent(body).boxed(),
        Err(body) => {
            return head
                .set_body(ScopeBody::streamed(status, body, length, outcome, scope).boxed());
        }
    };
    match poll_fn(|cx| scope.poll_close(outcome, cx)).await {
        Verdict::Stands => head.set_body(body),
        Verdict::Void => internal_error(),
    }
}

/// Over HTTP/1, actix-web sends a stream's `Content-Length` header only if chunking is off.
fn declared_length(response: &HttpResponse<()>, version: Version) -> Option<u64> {
    let is_sent = version == Version::HTTP_2 || !response.head().chunked();
    let length = response.headers().get(CONTENT_LENGTH).filter(|_| is_sent)?;
    length.to_str().ok()?.parse().ok()
}

fn resolve_error(error: &Error) -> Option<&ResolveError> {
    error.as_error().or_else(|| error.as_error().map(|Absent(error)| error))
}

/// Deals with `error`, if it is the container's.
fn answer_or_report(error: &Error, scope: &RequestScope<Rules>) -> Option<HttpResponse> {
    let error = resolve_error(error)?;
    let answer = scope.rules().responders.as_ref().and_then(|rules| rules.answer(error));
    if answer.is_none() {
        scope.report(error);
    }
    answer.map(rejected)
}
