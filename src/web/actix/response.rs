//! From the inner service's response to ours.

use super::body::ScopeBody;
use super::middleware::Rules;
use super::{internal_error, plain_text};
use crate::web::BROKEN_UPLOAD;
use crate::web::request::{RequestScope, Verdict};
use crate::{Outcome, ResolveError};
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::http::header::CONTENT_LENGTH;
use actix_web::http::{Method, StatusCode, Version};
use actix_web::{Error, HttpRequest, HttpResponse};
use std::future::poll_fn;

/// Marks a response as a failure, for every middleware that it passes and whatever their rules.
pub(super) struct Rejected;

/// Closes the scope of a request that ends in `error`.
pub(super) async fn fail(error: &Error, mut scope: RequestScope<Rules>) {
    report_if_ours(Some(error), &scope);
    poll_fn(|cx| scope.poll_close(Outcome::Failure, cx)).await;
}

/// Closes the scope, or hands it to the response's body.
pub(super) async fn finish(
    request: &HttpRequest,
    mut response: HttpResponse,
    mut scope: RequestScope<Rules>,
) -> HttpResponse {
    report_if_ours(response.error(), &scope);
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

fn report_if_ours(error: Option<&Error>, scope: &RequestScope<Rules>) {
    if let Some(error) = error.and_then(Error::as_error::<ResolveError>) {
        scope.report(error);
    }
}
