//! The service, over real loopback sockets.

mod api;
#[cfg(unix)]
mod commands;
mod lifecycle;
mod price_files;
mod service;
mod tokens;
mod transactions;
