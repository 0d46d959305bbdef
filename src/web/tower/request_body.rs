//! A request's body, watched for an error.

use crate::web::upload::Upload;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

pin_project! {
    /// The request body that a [`TransactionalService`](super::TransactionalService) passes on. It
    /// yields what `B` yields, and tells the layer of an error.
    ///
    /// ```
    /// // What a service receives behind the layer, if the server's requests are `Request<B>`.
    /// type Watched<B> = http::Request<slotwire::tower::RequestBody<B>>;
    /// ```
    #[derive(Debug)]
    pub struct RequestBody<B> {
        #[pin]
        body: B,
        upload: Option<Upload>,
    }
}

impl<B> RequestBody<B> {
    pub(super) fn new(body: B, upload: Option<Upload>) -> Self {
        Self { body, upload }
    }
}

impl<B: Body> Body for RequestBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        let this = self.project();
        let frame = ready!(this.body.poll_frame(cx));
        if let Some(upload) = this.upload {
            upload.observe(&frame);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
