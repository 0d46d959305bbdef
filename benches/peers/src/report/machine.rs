//! The hardware and versions behind the figures.

use std::{env::consts, fs, thread};

pub fn describe() -> String {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let cpu = cpu().unwrap_or_else(|| "an unknown CPU".to_owned());
    let rustc = env!("PEERS_RUSTC");
    format!("{cpu}, {cores} cores, {} {}, {rustc}", consts::ARCH, consts::OS)
}

fn cpu() -> Option<String> {
    let info = fs::read_to_string("/proc/cpuinfo").ok()?;
    let line = info.lines().find(|line| line.starts_with("model name"))?;
    Some(line.split_once(':')?.1.trim().to_owned())
}

/// The locked version of the crate `name`, if there is such a crate.
pub fn version(name: &str) -> Option<&'static str> {
    let heading = format!("name = \"{name}\"");
    let lines = include_str!("../../Cargo.lock").lines();
    let line = lines.skip_while(|line| *line != heading).nth(1)?;
    line.strip_prefix("version = \"")?.strip_suffix('"')
}
