//! Scopes for things other than an HTTP request. Each module is one recipe, on the services of
//! [`ledger`], and has a test of the same name against the real framework.

pub mod background;
pub mod grpc;
pub mod ledger;
pub mod ui;
pub mod websocket;
