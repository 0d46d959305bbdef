//! Reference models of slotwire. Each `check` turns any bytes into a case, runs it, and panics if
//! the library and the model disagree. The fuzz targets and the property tests both call them.

mod choices;
pub mod graph;
pub mod operations;
pub mod perfect_hash;
