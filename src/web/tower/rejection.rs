use crate::ResolveError;
use crate::web::INTERNAL_ERROR;
use bytes::Bytes;
use http::header::{CONTENT_TYPE, HeaderValue};
use http::{Response, StatusCode};
use std::sync::Arc;

/// The answer to a request that does not reach its handler.
///
/// A [`ResolveError`] converts into a 500 that names no type, and goes to the
/// [hook](crate::Builder::on_error), unless the layer [responds to](super::ScopeLayer::respond_to)
/// it. A whole [`Response`] converts too, for when it needs headers.
/// A gRPC call that the layer rejects gets the nearest status, such as `UNAUTHENTICATED` for a 401.
///
/// ```
/// use http::{Response, StatusCode};
/// use slotwire::tower::Rejection;
///
/// let plain = Rejection::new(StatusCode::BAD_REQUEST, "the x-tenant header is missing");
/// let challenge = Response::builder().status(401).header("www-authenticate", "Bearer").body("")?;
/// let with_headers = Rejection::from(challenge);
/// # Ok::<(), http::Error>(())
/// ```
#[derive(Debug)]
pub struct Rejection(Box<Response<Bytes>>);

/// Carries an error, in a response's extensions, to the layer that reports it.
#[derive(Clone)]
pub(super) struct Unreported(pub(super) Arc<ResolveError>);

/// Marks a response as a failure, for every layer that it passes and whatever their rules.
#[derive(Clone, Default)]
pub(in crate::web) struct Rejected {
    /// What to tell a gRPC client, who cannot read the response's body.
    pub(super) message: Bytes,
}

impl Rejection {
    /// A plain-text response.
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        let mut response = Response::new(message.into());
        *response.status_mut() = status;
        let plain_text = HeaderValue::from_static("text/plain; charset=utf-8");
        response.headers_mut().insert(CONTENT_TYPE, plain_text);
        response.into()
    }

    pub(in crate::web) fn marked(mut self) -> Self {
        let message = self.0.body().clone();
        self.0.extensions_mut().insert(Rejected { message });
        self
    }

    pub(in crate::web) fn internal_error() -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, INTERNAL_ERROR)
    }

    pub(in crate::web) fn into_http(self) -> Response<Bytes> {
        *self.0
    }
}

impl<B: Into<Bytes>> From<Response<B>> for Rejection {
    fn from(response: Response<B>) -> Self {
        Self(Box::new(response.map(Into::into)))
    }
}

impl From<ResolveError> for Rejection {
    fn from(error: ResolveError) -> Self {
        let mut rejection = Self::internal_error();
        rejection.0.extensions_mut().insert(Unreported(Arc::new(error)));
        rejection
    }
}
