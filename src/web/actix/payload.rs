//! A request's body, watched for an error.

use crate::web::upload::Upload;
use actix_web::HttpMessage;
use actix_web::dev::{Payload, ServiceRequest};
use actix_web::error::PayloadError;
use actix_web::http::Version;
use bytes::Bytes;
use futures_core::Stream;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

type Chunk = Result<Bytes, PayloadError>;

/// Returns `None`, and allocates nothing, if the request has no body.
pub(super) fn watch(request: &mut ServiceRequest) -> Option<Upload> {
    let mut payload = request.take_payload();
    // Over HTTP/2 every request has a payload, and only a poll shows that it is empty.
    let first = match (&payload, request.version()) {
        (Payload::None, _) => return None,
        (_, Version::HTTP_2) => {
            Pin::new(&mut payload).poll_next(&mut Context::from_waker(Waker::noop()))
        }
        _ => Poll::Pending,
    };
    let first = match first {
        Poll::Ready(None) => return None,
        Poll::Ready(first) => first,
        Poll::Pending => None,
    };
    let upload = Upload::default();
    let payload = Box::pin(Watched { payload, first, upload: upload.clone() });
    request.set_payload(Payload::Stream { payload });
    Some(upload)
}

struct Watched {
    payload: Payload,
    first: Option<Chunk>,
    upload: Upload,
}

impl Stream for Watched {
    type Item = Chunk;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Chunk>> {
        let chunk = match self.first.take() {
            None => ready!(Pin::new(&mut self.payload).poll_next(cx)),
            first => first,
        };
        self.upload.observe(&chunk);
        Poll::Ready(chunk)
    }
}
