//! The command line.

use std::{num::NonZeroU32, path::PathBuf, time::Duration};

pub const USAGE: &str = "\
usage: cargo run --release --manifest-path benches/peers/Cargo.toml -- [OPTIONS]

  --pairs N      pairs of neighbouring batches in one comparison (default 61)
  --time MS      milliseconds for one batch (default 2)
  --filter A,B   compare only where an id contains A or B, and print without writing;
                 a trailing $ anchors a pattern to the end of the id
  --out DIR      take DIR for the root of the repository when writing
  --list         print the ids of each comparison, as contender/workload
  --help         print this text

Set BENCH_ALLOCATOR=mimalloc to measure with mimalloc.";

pub enum Action {
    Report,
    List,
    Help,
}

pub struct Options {
    pub action: Action,
    pub pairs: usize,
    pub time: Duration,
    pub filters: Vec<String>,
    pub out: PathBuf,
}

impl Options {
    pub fn parse(mut arguments: impl Iterator<Item = String>) -> Result<Self, String> {
        let mut options = Self {
            action: Action::Report,
            pairs: 61,
            time: Duration::from_millis(2),
            filters: Vec::new(),
            out: concat!(env!("CARGO_MANIFEST_DIR"), "/../..").into(),
        };
        while let Some(flag) = arguments.next() {
            let mut value = || arguments.next().ok_or(format!("{flag} needs a value"));
            let mut number = || {
                let parsed = value()?.parse().map(NonZeroU32::get);
                parsed.map_err(|_| format!("{flag} needs a whole number above zero"))
            };
            match flag.as_str() {
                "--pairs" => options.pairs = number()? as usize,
                "--time" => options.time = Duration::from_millis(number()?.into()),
                "--filter" => options.filters.extend(value()?.split(',').map(String::from)),
                "--out" => options.out = value()?.into(),
                "--list" => options.action = Action::List,
                "--help" | "-h" => options.action = Action::Help,
                _ => return Err(format!("unknown option {flag}\n\n{USAGE}")),
            }
        }
        Ok(options)
    }

    pub fn selects(&self, id: &str) -> bool {
        let matches = |pattern: &String| match pattern.strip_suffix('$') {
            Some(end) => id.ends_with(end),
            None => id.contains(pattern),
        };
        self.filters.is_empty() || self.filters.iter().any(matches)
    }
}
