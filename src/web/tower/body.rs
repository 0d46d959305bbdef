//! Carries a response's body to the server.

use super::BoxError;
use super::inspect::{Finished, Frames, Tail};
use super::layer::Rules;
use crate::Outcome;
use crate::web::request::RequestScope;
use crate::web::stream::{Piece, ScopedStream};
use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// The response body of a [`ScopeService`](super::ScopeService). If `B` is streamed, this keeps
/// the request's scope open until it ends or is dropped.
///
/// ```
/// // What a service that answers `Response<B>` answers behind a `ScopeLayer`.
/// type Scoped<B> = http::Response<slotwire::tower::ScopeBody<B>>;
/// ```
pub struct ScopeBody<B>(Kind<B>);

enum Kind<B> {
    Finished(Finished),
    Streamed(Box<ScopedStream<Frames<B>, Tail, BoxError, Rules>>),
}

impl<B> ScopeBody<B> {
    pub(super) fn finished(body: Finished) -> Self {
        Self(Kind::Finished(body))
    }

    pub(super) fn streamed(
        frames: Frames<B>,
        outcome: Outcome,
        scope: RequestScope<Rules>,
    ) -> Self {
        let length = frames.length;
        Self(Kind::Streamed(Box::new(ScopedStream::new(frames, length, outcome, scope))))
    }
}

impl<B: Body<Data = Bytes, Error: Into<BoxError>> + Unpin> Body for ScopeBody<B> {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let piece = match &mut self.get_mut().0 {
            Kind::Finished(body) => return Poll::Ready(body.take_frame().map(Ok)),
            Kind::Streamed(stream) => ready!(stream.poll_piece(cx)),
        };
        Poll::Ready(piece.and_then(|piece| match piece {
            Piece::Data(data) => Some(Ok(Frame::data(data))),
            Piece::End(tail) => tail.trailers.map(|trailers| Ok(Frame::trailers(trailers))),
            Piece::Error(error) => Some(Err(error)),
        }))
    }

    fn is_end_stream(&self) -> bool {
        matches!(&self.0, Kind::Finished(body) if body.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        match &self.0 {
            Kind::Finished(body) => body.size_hint(),
            Kind::Streamed(stream) => stream.length().map(SizeHint::with_exact).unwrap_or_default(),
        }
    }
}

/// An empty body, which outer layers need for responses of their own.
impl<B> Default for ScopeBody<B> {
    fn default() -> Self {
        Self::finished(Finished::default())
    }
}

impl<B> fmt::Debug for ScopeBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_streamed = matches!(self.0, Kind::Streamed(_));
        f.debug_struct("ScopeBody").field("is_streamed", &is_streamed).finish_non_exhaustive()
    }
}
