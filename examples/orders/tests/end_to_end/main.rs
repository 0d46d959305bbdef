//! The service, over real loopback sockets.

mod api;
#[cfg(unix)]
mod commands;
mod lifecycle;
#[cfg(unix)]
mod outbox;
mod price_files;
mod service;
mod tokens;
mod transactions;
mod wiring;
