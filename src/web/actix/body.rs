//! The response bodies that the middleware puts in place of a streamed one.

use super::middleware::Rules;
use crate::Outcome;
use crate::web::request::RequestScope;
use crate::web::stream::{Piece, ScopedStream, Source, TailRules};
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::http::StatusCode;
use bytes::Bytes;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

type BodyError = Box<dyn std::error::Error>;

/// Keeps its scope open until it ends. Without a stream, it stands in for the body of a response
/// to HEAD, whose size still decides the headers.
pub(super) struct ScopeBody {
    size: BodySize,
    stream: Option<ScopedStream<Chunks, StatusCode, BodyError, Rules>>,
}

/// actix-web has no trailers, so all that a body's end can say is what its status said.
struct Chunks(BoxBody, StatusCode);

impl ScopeBody {
    pub(super) fn streamed(
        status: StatusCode,
        body: BoxBody,
        length: Option<u64>,
        outcome: Outcome,
        scope: RequestScope<Rules>,
    ) -> Self {
        let size = body.size();
        Self { size, stream: Some(ScopedStream::new(Chunks(body, status), length, outcome, scope)) }
    }

    pub(super) fn unsent(body: BoxBody) -> Self {
        Self { size: body.size(), stream: None }
    }
}

impl MessageBody for ScopeBody {
    type Error = BodyError;

    fn size(&self) -> BodySize {
        self.size
    }

    fn poll_next(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Bytes, BodyError>>> {
        let Some(stream) = &mut self.get_mut().stream else { return Poll::Ready(None) };
        Poll::Ready(match ready!(stream.poll_piece(cx)) {
            Some(Piece::Data(chunk)) => Some(Ok(chunk)),
            Some(Piece::Error(error)) => Some(Err(error)),
            Some(Piece::End(_)) | None => None,
        })
    }
}

impl Source<StatusCode, BodyError> for Chunks {
    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Piece<StatusCode, BodyError>> {
        Poll::Ready(match ready!(Pin::new(&mut self.0).poll_next(cx)) {
            Some(Ok(chunk)) => Piece::Data(chunk),
            Some(Err(error)) => Piece::Error(error),
            None => Piece::End(self.empty_tail()),
        })
    }

    fn empty_tail(&self) -> StatusCode {
        self.1
    }
}

impl TailRules<StatusCode> for Rules {
    fn outcome(&self, _: &StatusCode) -> Outcome {
        Outcome::Success
    }

    fn claims_success(&self, status: &StatusCode) -> bool {
        status.as_u16() < 400
    }

    fn void(&self, _: StatusCode) -> Option<StatusCode> {
        None
    }
}
