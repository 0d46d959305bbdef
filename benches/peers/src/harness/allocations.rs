//! Counts allocations. The counting allocator lives in the `allocations` binary, so the binary
//! that keeps time runs on the default one.

use std::{
    collections::BTreeMap,
    io,
    process::{Command, Stdio},
    time::Duration,
};

use super::{Driver, Workload, driver::Batch};

const WARM_UP: u64 = 8;
const ITERATIONS: u32 = 64;

/// Allocations per operation once `workload` is warm. `total` reads the allocator's running count.
pub fn count(workload: &Workload, total: impl Fn() -> u64) -> f64 {
    let mut made = 0;
    let measure = &mut |batch: Batch<'_>| {
        batch(WARM_UP);
        let before = total();
        batch(ITERATIONS.into());
        made = total() - before;
    };
    (workload.run)(Driver { measure, sample_time: Duration::ZERO });
    made as f64 / f64::from(ITERATIONS * workload.operations)
}

/// Builds and runs the `allocations` binary, and returns its counts by measurement id.
pub fn measure() -> io::Result<BTreeMap<String, f64>> {
    let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    let output = Command::new(env!("CARGO"))
        .args(["run", "--quiet", "--release", "--bin", "allocations"])
        .args(["--manifest-path", manifest])
        .stderr(Stdio::inherit())
        .output()?;
    if !output.status.success() {
        return Err(io::Error::other(format!("counting allocations: {}", output.status)));
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}
