//! Runs one service graph through several dependency-injection containers and compares the costs.
//!
//! [`graph`] defines the services, [`contenders`] wires them into each container, [`harness`]
//! checks and times the wiring, and [`report`] presents the figures.

pub mod contenders;
pub mod graph;
pub mod harness;
pub mod options;
pub mod report;
pub mod support;
