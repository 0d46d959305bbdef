//! Tells a response whose scope can close now from one whose body is still to be made.

use super::layer::Rules;
use super::{BoxError, grpc};
use crate::Outcome;
use crate::web::stream::{Piece, Source, TailRules};
use bytes::Bytes;
use http::header::{CONTENT_LENGTH, TRAILER};
use http::{HeaderMap, Method, StatusCode, Version, request, response};
use http_body::{Body, Frame, SizeHint};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// What of a request decides how the server treats its response.
#[derive(Clone, Copy)]
pub(super) struct Asked {
    is_head: bool,
    is_connect: bool,
    pub(super) is_grpc: bool,
    /// HTTP/2 or later, where a request can be reset, and trailers can follow a declared length.
    pub(super) is_multiplexed: bool,
}

impl Asked {
    pub(super) fn by(request: &request::Parts) -> Self {
        Self {
            is_head: request.method == Method::HEAD,
            is_connect: request.method == Method::CONNECT,
            is_grpc: grpc::is_grpc(&request.headers),
            is_multiplexed: request.version >= Version::HTTP_2,
        }
    }
}

pub(super) enum Inspected<B> {
    Finished(Finished),
    Streamed(Frames<B>),
}

/// A body that no longer needs its scope.
pub(super) enum Finished {
    Data(Bytes),
    Trailers(Box<HeaderMap>),
    /// Stands in for a body that the server would not send. The head still depends on its size.
    Unsent {
        size: Option<u64>,
        is_head: bool,
    },
}

/// A streamed body, and what [`inspect`] learned about it.
pub(super) struct Frames<B> {
    body: B,
    first: Option<Result<Frame<Bytes>, BoxError>>,
    pub(super) length: Option<u64>,
    is_grpc: bool,
    has_error_status: bool,
    can_send_trailers: bool,
    expects_trailers: bool,
}

pub(super) struct Tail {
    pub(super) trailers: Option<HeaderMap>,
    is_grpc: bool,
    has_error_status: bool,
}

/// A body is in memory if it knows its size and hands everything over at the first poll. The size
/// alone proves nothing: a file that is read bit by bit knows its size too.
pub(super) fn inspect<B>(
    asked: Asked,
    head: &response::Parts,
    mut body: B,
    cx: &mut Context<'_>,
) -> Inspected<B>
where
    B: Body<Data = Bytes, Error: Into<BoxError>> + Unpin,
{
    if body.is_end_stream() {
        return Inspected::Finished(Finished::default());
    }
    let size = body.size_hint().exact();
    // A server never polls these bodies, so their end would never come.
    let unsent = || Inspected::Finished(Finished::Unsent { size, is_head: asked.is_head });
    let is_upgrade = head.status.is_informational() || asked.is_connect && head.status.is_success();
    if asked.is_head || is_upgrade {
        return unsent();
    }

    let declared = head.headers.get(CONTENT_LENGTH).and_then(|v| v.to_str().ok()?.parse().ok());
    let length = declared.or(size);
    // An HTTP/1 client stops reading at the declared length, and so misses any excess.
    let arrives_intact = |data: &Bytes| match declared {
        Some(declared) if asked.is_multiplexed => declared == data.len() as u64,
        Some(declared) => declared <= data.len() as u64,
        None => true,
    };
    let first = match size.or(length.filter(|&length| length == 0)) {
        Some(_) => Pin::new(&mut body).poll_frame(cx),
        None => Poll::Pending,
    };
    let first = match first {
        Poll::Ready(None) => return Inspected::Finished(Finished::default()),
        Poll::Ready(Some(Ok(frame)))
            if body.is_end_stream() && frame.data_ref().is_some_and(arrives_intact) =>
        {
            return Inspected::Finished(Finished::Data(frame.into_data().unwrap_or_default()));
        }
        Poll::Ready(Some(frame)) => Some(frame.map_err(Into::into)),
        Poll::Pending => None,
    };
    if matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
        return unsent();
    }

    let is_grpc = grpc::is_grpc(&head.headers);
    let hints_at_trailers = size == Some(0) || head.headers.contains_key(TRAILER);
    let expects_trailers = is_grpc || asked.is_multiplexed && hints_at_trailers;
    if length == Some(0) && !expects_trailers {
        // The head is the whole response to an HTTP/1 client, so the close cannot wait.
        return Inspected::Finished(match first.map(|frame| frame.map(Frame::into_trailers)) {
            Some(Ok(Ok(trailers))) => Finished::Trailers(Box::new(trailers)),
            _ => Finished::default(),
        });
    }
    Inspected::Streamed(Frames {
        body,
        first,
        length,
        is_grpc,
        has_error_status: head.status.as_u16() >= 400,
        can_send_trailers: asked.is_multiplexed,
        expects_trailers,
    })
}

impl Finished {
    pub(super) fn take_frame(&mut self) -> Option<Frame<Bytes>> {
        match std::mem::take(self) {
            Self::Data(data) if !data.is_empty() => Some(Frame::data(data)),
            Self::Trailers(trailers) => Some(Frame::trailers(*trailers)),
            _ => None,
        }
    }

    pub(super) fn is_end_stream(&self) -> bool {
        match self {
            Self::Data(data) => data.is_empty(),
            Self::Trailers(_) => false,
            // hyper takes the `content-length` of a HEAD only from a body that has not ended.
            Self::Unsent { is_head, .. } => !is_head,
        }
    }

    pub(super) fn size_hint(&self) -> SizeHint {
        match self {
            Self::Data(data) => SizeHint::with_exact(data.len() as u64),
            Self::Trailers(_) => SizeHint::with_exact(0),
            Self::Unsent { size, .. } => size.map(SizeHint::with_exact).unwrap_or_default(),
        }
    }
}

impl Default for Finished {
    fn default() -> Self {
        Self::Data(Bytes::new())
    }
}

impl<B: Body<Data = Bytes, Error: Into<BoxError>> + Unpin> Source<Tail, BoxError> for Frames<B> {
    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Piece<Tail, BoxError>> {
        let frame = match self.first.take() {
            Some(first) => Some(first),
            None => ready!(Pin::new(&mut self.body).poll_frame(cx)).map(|f| f.map_err(Into::into)),
        };
        let end = |trailers| Piece::End(Tail { trailers, ..self.empty_tail() });
        Poll::Ready(match frame.map(|frame| frame.map(Frame::into_data)) {
            Some(Ok(Ok(data))) => {
                // A body that says it has no more data, and does not end, has trailers to come.
                self.expects_trailers |=
                    self.can_send_trailers && self.body.size_hint().exact() == Some(0);
                Piece::Data(data)
            }
            Some(Ok(Err(other))) => end(other.into_trailers().ok()),
            Some(Err(error)) => Piece::Error(error),
            None => end(None),
        })
    }

    fn empty_tail(&self) -> Tail {
        Tail { trailers: None, is_grpc: self.is_grpc, has_error_status: self.has_error_status }
    }

    fn promises_tail(&self) -> bool {
        self.expects_trailers
    }
}

impl TailRules<Tail> for Rules {
    fn outcome(&self, tail: &Tail) -> Outcome {
        if tail.is_grpc { self.grpc_outcome(tail.trailers.as_ref()) } else { Outcome::Success }
    }

    fn claims_success(&self, tail: &Tail) -> bool {
        match tail.is_grpc {
            true => tail.trailers.as_ref().and_then(grpc::status) == Some(grpc::OK),
            false => !tail.has_error_status,
        }
    }

    fn void(&self, tail: Tail) -> Option<Tail> {
        tail.is_grpc.then(|| Tail { trailers: Some(grpc::internal_error_trailers()), ..tail })
    }
}
