//! The hardware and versions behind the figures.

use std::{env::consts, thread};

use crate::support::{allocator, machine::processor};

/// What the ratios depend on most.
pub fn processor_and_allocator() -> String {
    format!("{} with {}", processor(), allocator::name())
}

pub fn platform() -> String {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    format!("{cores} cores, {} {}, {}", consts::ARCH, consts::OS, env!("PEERS_RUSTC"))
}

/// The locked version of the crate `name`, if there is such a crate.
pub fn version(name: &str) -> Option<&'static str> {
    let heading = format!("name = \"{name}\"");
    let lines = include_str!("../../Cargo.lock").lines();
    let line = lines.skip_while(|line| *line != heading).nth(1)?;
    line.strip_prefix("version = \"")?.strip_suffix('"')
}
