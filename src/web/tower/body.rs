//! Tells an ordinary body from a streamed one, and carries either to the server.

use super::layer::Rules;
use super::{BoxError, grpc};
use crate::Outcome;
use crate::web::request::RequestScope;
use crate::web::stream::{Piece, ScopedStream, Source, TailRules};
use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{HeaderMap, StatusCode, response};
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
    Whole(Bytes),
    Streamed(Box<ScopedStream<Frames<B>, Tail, BoxError, Rules>>),
}

pub(super) enum Inspected<B> {
    Whole(Bytes),
    Streamed(Frames<B>),
}

/// A streamed body, and what [`inspect`] learned about it.
pub(super) struct Frames<B> {
    body: B,
    first: Option<Result<Frame<Bytes>, BoxError>>,
    length: Option<u64>,
    is_grpc: bool,
}

pub(super) struct Tail {
    trailers: Option<HeaderMap>,
    is_grpc: bool,
}

/// A body is whole if it knows its size and hands everything over at the first poll. The size
/// alone proves nothing: a file that is read bit by bit knows its size too.
pub(super) fn inspect<B>(head: &response::Parts, mut body: B, cx: &mut Context<'_>) -> Inspected<B>
where
    B: Body<Data = Bytes, Error: Into<BoxError>> + Unpin,
{
    if body.is_end_stream() {
        return Inspected::Whole(Bytes::new());
    }
    let size = body.size_hint().exact();
    let first = match size.map(|_| Pin::new(&mut body).poll_frame(cx)) {
        Some(Poll::Ready(None)) => return Inspected::Whole(Bytes::new()),
        Some(Poll::Ready(Some(Ok(frame)))) if frame.is_data() && body.is_end_stream() => {
            return Inspected::Whole(frame.into_data().unwrap_or_default());
        }
        Some(Poll::Ready(Some(frame))) => Some(frame.map_err(Into::into)),
        Some(Poll::Pending) | None => None,
    };
    let declared = head.headers.get(CONTENT_LENGTH).and_then(|v| v.to_str().ok()?.parse().ok());
    let (length, is_grpc) = (declared.or(size), grpc::is_grpc(&head.headers));
    // A server sends these without polling the body, so its end would never come.
    let is_bodiless = matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
    if is_bodiless || (length == Some(0) && !is_grpc) {
        return Inspected::Whole(Bytes::new());
    }
    Inspected::Streamed(Frames { body, first, length, is_grpc })
}

impl<B: Body<Data = Bytes, Error: Into<BoxError>> + Unpin> Source<Tail, BoxError> for Frames<B> {
    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Piece<Tail, BoxError>> {
        let frame = match self.first.take() {
            Some(first) => Some(first),
            None => ready!(Pin::new(&mut self.body).poll_frame(cx)).map(|f| f.map_err(Into::into)),
        };
        let end = |trailers| Piece::End(Tail { trailers, is_grpc: self.is_grpc });
        Poll::Ready(match frame.map(|frame| frame.map(Frame::into_data)) {
            Some(Ok(Ok(data))) => Piece::Data(data),
            Some(Ok(Err(other))) => end(other.into_trailers().ok()),
            Some(Err(error)) => Piece::Error(error),
            None => end(None),
        })
    }
}

impl TailRules<Tail> for Rules {
    fn outcome(&self, tail: &Tail) -> Outcome {
        if tail.is_grpc { self.grpc_outcome(tail.trailers.as_ref()) } else { Outcome::Success }
    }

    fn void(&self, tail: Tail) -> Option<Tail> {
        tail.is_grpc.then(|| Tail { trailers: Some(grpc::internal_error_trailers()), ..tail })
    }
}

impl<B> ScopeBody<B> {
    pub(super) fn whole(bytes: Bytes) -> Self {
        Self(Kind::Whole(bytes))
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
            Kind::Whole(bytes) => (!bytes.is_empty()).then(|| Piece::Data(std::mem::take(bytes))),
            Kind::Streamed(stream) => ready!(stream.poll_piece(cx)),
        };
        Poll::Ready(piece.and_then(|piece| match piece {
            Piece::Data(data) => Some(Ok(Frame::data(data))),
            Piece::End(tail) => tail.trailers.map(|trailers| Ok(Frame::trailers(trailers))),
            Piece::Error(error) => Some(Err(error)),
        }))
    }

    fn is_end_stream(&self) -> bool {
        matches!(&self.0, Kind::Whole(bytes) if bytes.is_empty())
    }

    fn size_hint(&self) -> SizeHint {
        match &self.0 {
            Kind::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Kind::Streamed(stream) => stream.length().map(SizeHint::with_exact).unwrap_or_default(),
        }
    }
}

/// An empty body, which outer layers need for responses of their own.
impl<B> Default for ScopeBody<B> {
    fn default() -> Self {
        Self::whole(Bytes::new())
    }
}

impl<B> fmt::Debug for ScopeBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_streamed = matches!(self.0, Kind::Streamed(_));
        f.debug_struct("ScopeBody").field("is_streamed", &is_streamed).finish_non_exhaustive()
    }
}
