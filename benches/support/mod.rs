//! What the benchmarks have in common.
// Each uses its own part, and no field of the plain graph is ever read.
#![allow(dead_code)]

pub mod allocator;
pub mod machine;
pub mod paired;
pub mod plain;
pub mod two_threads;
pub mod type_map;
