//! A streamed actix-web body that keeps its scope open.

use super::middleware::Rules;
use crate::Outcome;
use crate::web::request::RequestScope;
use crate::web::stream::{Piece, ScopedStream, Source, TailRules};
use actix_web::body::{BodySize, BoxBody, MessageBody};
use bytes::Bytes;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

type BodyError = Box<dyn std::error::Error>;

pub(super) struct ScopeBody {
    size: BodySize,
    stream: ScopedStream<BoxBody, (), BodyError, Rules>,
}

impl ScopeBody {
    pub(super) fn new(
        body: BoxBody,
        length: Option<u64>,
        outcome: Outcome,
        scope: RequestScope<Rules>,
    ) -> Self {
        Self { size: body.size(), stream: ScopedStream::new(body, length, outcome, scope) }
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
        Poll::Ready(match ready!(self.get_mut().stream.poll_piece(cx)) {
            Some(Piece::Data(chunk)) => Some(Ok(chunk)),
            Some(Piece::Error(error)) => Some(Err(error)),
            Some(Piece::End(())) | None => None,
        })
    }
}

impl Source<(), BodyError> for BoxBody {
    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Piece<(), BodyError>> {
        Poll::Ready(match ready!(Pin::new(self).poll_next(cx)) {
            Some(Ok(chunk)) => Piece::Data(chunk),
            Some(Err(error)) => Piece::Error(error),
            None => Piece::End(()),
        })
    }
}

/// actix-web has no trailers.
impl TailRules<()> for Rules {
    fn outcome(&self, (): &()) -> Outcome {
        Outcome::Success
    }

    fn void(&self, (): ()) -> Option<()> {
        None
    }
}
