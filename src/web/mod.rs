//! A scope per HTTP request. Everything here is built on the crate's public API alone.

#![forbid(unsafe_code)]

#[cfg(feature = "actix-web")]
pub mod actix;
#[cfg(feature = "axum")]
pub mod axum;
#[cfg(any(feature = "actix-web", feature = "axum"))]
pub mod checked;
#[cfg(any(feature = "actix-web", feature = "axum"))]
mod extract;
mod nesting;
mod request;
mod responders;
mod stream;
#[cfg(feature = "tower")]
pub mod tower;
mod upload;

// What clients read. None of it names a service.
const INTERNAL_ERROR: &str = "internal server error";
const BROKEN_UPLOAD: &str = "the body of the request ended in an error";
const SHUTTING_DOWN: &str = "the server is shutting down";

#[cfg(all(doctest, feature = "actix-web", feature = "axum"))]
#[doc = include_str!("../../docs/integrations.md")]
struct Manual;
