//! What this shares with the library's own benchmarks, so that both measure in one way.

#[path = "../../support/allocator.rs"]
pub mod allocator;
#[path = "../../shapes/requests/busy/mod.rs"]
pub mod busy;
#[path = "../../support/footprint.rs"]
pub mod footprint;
#[path = "../../support/machine.rs"]
pub mod machine;
#[path = "../../support/paired.rs"]
pub mod paired;
#[path = "../../support/polling.rs"]
pub mod polling;
#[path = "../../support/two_threads.rs"]
pub mod two_threads;
#[path = "../../support/type_map.rs"]
pub mod type_map;
