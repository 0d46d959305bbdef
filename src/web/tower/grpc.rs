//! The little of gRPC's wire format that the layer reads and writes.

use crate::web::INTERNAL_ERROR;
use bytes::Bytes;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE, HeaderName, HeaderValue};
use http::{HeaderMap, Response, StatusCode};

const STATUS: HeaderName = HeaderName::from_static("grpc-status");
const MESSAGE: HeaderName = HeaderName::from_static("grpc-message");
const MEDIA_TYPE: &str = "application/grpc";

pub(super) const OK: i32 = 0;
const INTERNAL: i32 = 13;

/// False for gRPC-Web, whose trailers are inside the body.
pub(super) fn is_grpc(headers: &HeaderMap) -> bool {
    let content_type = headers.get(CONTENT_TYPE).map(HeaderValue::as_bytes);
    let rest = content_type.and_then(|value| value.strip_prefix(MEDIA_TYPE.as_bytes()));
    matches!(rest, Some([] | [b'+' | b';', ..]))
}

pub(super) fn status(headers: &HeaderMap) -> Option<i32> {
    headers.get(STATUS)?.to_str().ok()?.parse().ok()
}

pub(super) fn internal_error_trailers() -> HeaderMap {
    let message = percent_encoded(INTERNAL_ERROR.as_bytes());
    HeaderMap::from_iter([(STATUS, INTERNAL.into()), (MESSAGE, message)])
}

/// Restates an HTTP error as a trailers-only response. A gRPC client would read its text as a
/// broken message.
pub(super) fn from_http(response: Response<Bytes>) -> Response<Bytes> {
    if is_grpc(response.headers()) {
        return response;
    }
    let (mut head, text) = response.into_parts();
    let code = match head.status.as_u16() {
        400 | 422 => 3, // INVALID_ARGUMENT
        401 => 16,      // UNAUTHENTICATED
        403 => 7,       // PERMISSION_DENIED
        404 => 5,       // NOT_FOUND
        429 => 8,       // RESOURCE_EXHAUSTED
        503 => 14,      // UNAVAILABLE
        500.. => INTERNAL,
        _ => 2, // UNKNOWN
    };
    head.status = StatusCode::OK;
    head.headers.remove(CONTENT_LENGTH);
    head.headers.insert(CONTENT_TYPE, HeaderValue::from_static(MEDIA_TYPE));
    head.headers.insert(STATUS, code.into());
    head.headers.insert(MESSAGE, percent_encoded(&text));
    Response::from_parts(head, Bytes::new())
}

fn percent_encoded(text: &[u8]) -> HeaderValue {
    let encode = |&byte: &u8| match byte.is_ascii_graphic() && byte != b'%' {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    text.iter().map(encode).collect::<String>().try_into().expect("all of it is visible ASCII")
}
