//! The tower layer, and the axum and actix-web integrations.

mod accounts;
#[cfg(feature = "actix-web")]
mod accounts_actix;
mod accounts_axum;
#[cfg(feature = "actix-web")]
mod actix;
mod allocations;
mod checked;
mod extractors;
mod fixture;
mod grpc;
mod nested;
mod ordinary;
mod streamed;
mod transactional;
