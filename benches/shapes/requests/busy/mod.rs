//! The busy server: many routes, and many requests in flight that are polled in random order.
//!
//! It needs only `polling` beside it, so that tests and the peers' crate can include it too.
//!
//! ```text
//! let load = Load { routes: 32, in_flight: 64 };
//! let app = Injected::build(load.routes, Pool::default());
//! let mut server = start(&app, load);
//! server.finish(load.warm_up());
//! ```

pub mod audit;
pub mod by_hand;
pub mod graph;
pub mod injected;
pub mod server;
pub mod traffic;
pub mod turns;
pub mod wiring;

use super::polling;
