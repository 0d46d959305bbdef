//! Times the workloads with criterion, in interleaved rounds.
//!
//! A round measures every workload once, so a noisy spell costs each contender one round rather
//! than one contender all of them. Each round is a child process, which gives it a new memory
//! layout and keeps criterion's own output out of the report.

use std::{
    collections::BTreeMap,
    env, fs, io,
    path::Path,
    process::{self, Command},
    thread,
};

use criterion::{Criterion, SamplingMode};

use super::{Contender, Driver, Workload, driver::Batch};
use crate::options::{Options, ROUND_FLAG};

/// Many short samples, so that some fall between a neighbour's bursts.
const ONE_THREAD_SAMPLES: u32 = 50;
/// Longer ones, because each has to start two threads and wait for them to get a core each.
const TWO_THREAD_SAMPLES: u32 = 10;
/// Resampling only yields confidence intervals, which the report does not use.
const RESAMPLES: usize = 1001;

/// The workloads that the filter lets through.
pub fn selected<'a>(
    contenders: &'a [Contender],
    options: &'a Options,
) -> impl Iterator<Item = (&'a Contender, &'a Workload)> {
    contenders
        .iter()
        .flat_map(|contender| contender.workloads.iter().map(move |workload| (contender, workload)))
        .filter(|(contender, workload)| options.selects(&contender.id_of(workload.name)))
}

/// Nanoseconds per operation, by measurement id.
pub fn measure(contenders: &[Contender], options: &Options) -> io::Result<BTreeMap<String, f64>> {
    let scratch = env::temp_dir().join(format!("slotwire-peers-{}", process::id()));
    fs::create_dir(&scratch)?;
    let figures = measure_into(&scratch, contenders, options);
    fs::remove_dir_all(&scratch)?;
    figures
}

fn measure_into(
    scratch: &Path,
    contenders: &[Contender],
    options: &Options,
) -> io::Result<BTreeMap<String, f64>> {
    let program = env::current_exe()?;
    let mut rounds = Vec::new();
    for round in 1..=options.rounds {
        eprintln!("round {round} of {}", options.rounds);
        let directory = scratch.join(round.to_string());
        let mut child = Command::new(&program);
        child.args(env::args_os().skip(1)).arg(ROUND_FLAG).arg(&directory);
        let output = child.output()?;
        if !output.status.success() {
            let log = String::from_utf8_lossy(&output.stderr);
            return Err(io::Error::other(format!("round {round}: {}\n{log}", output.status)));
        }
        rounds.push(directory);
    }

    let mut figures = BTreeMap::new();
    for (contender, workload) in selected(contenders, options) {
        let id = contender.id_of(workload.name);
        let samples: Vec<Vec<f64>> =
            rounds.iter().map(|round| read_samples(&round.join(&id))).collect::<io::Result<_>>()?;
        let nanos = combine(samples.concat(), workload.two_threads);
        figures.insert(id, nanos / f64::from(workload.operations));
    }
    Ok(figures)
}

/// The child's side: measures each selected workload once, leaving criterion's files in `directory`.
pub fn run_round(contenders: &[Contender], options: &Options, directory: &Path) {
    // glibc's allocator skips its locks until a second thread has existed.
    thread::spawn(|| ()).join().expect("an empty thread cannot panic");

    let mut criterion = Criterion::default()
        .without_plots()
        .output_directory(directory)
        .nresamples(RESAMPLES)
        .warm_up_time(options.time / 4)
        .measurement_time(options.time);
    // Figures that are divided by each other should be taken close together.
    let mut order: Vec<_> = selected(contenders, options).collect();
    order.sort_by_key(|(_, workload)| workload.name);
    for (contender, workload) in order {
        let samples = if workload.two_threads { TWO_THREAD_SAMPLES } else { ONE_THREAD_SAMPLES };
        let measure = &mut |batch: Batch<'_>| {
            let mut group = criterion.benchmark_group(contender.id);
            // Equal samples: linear sampling starts with some too short to be trusted.
            group.sampling_mode(SamplingMode::Flat).sample_size(samples as usize);
            group.bench_function(workload.name, |bencher| bencher.iter_custom(&mut *batch));
        };
        (workload.run)(Driver { measure, sample_time: options.time / samples });
    }
}

/// Nanoseconds per iteration in each of criterion's samples.
fn read_samples(directory: &Path) -> io::Result<Vec<f64>> {
    let path = directory.join("new/sample.json");
    let missing = || io::Error::other(format!("criterion left no samples in {}", path.display()));
    let text = fs::read(&path).map_err(|_| missing())?;
    let samples: serde_json::Value = serde_json::from_slice(&text)?;
    let column = |name: &str| serde_json::from_value::<Vec<f64>>(samples[name].clone());
    Ok(column("times")?
        .iter()
        .zip(column("iters")?)
        .map(|(time, iterations)| time / iterations)
        .collect())
}

/// Noise only slows one thread down, so the minimum is the best estimate. It can speed two threads
/// up, by keeping them from contending, so they get the median.
fn combine(mut samples: Vec<f64>, two_threads: bool) -> f64 {
    samples.sort_by(f64::total_cmp);
    if two_threads {
        f64::midpoint(samples[(samples.len() - 1) / 2], samples[samples.len() / 2])
    } else {
        samples[0]
    }
}

#[cfg(test)]
mod tests {
    use super::combine;

    #[test]
    fn one_thread_takes_the_minimum_and_two_take_the_median() {
        assert_eq!(combine(vec![9.0, 1.0, 4.0], false), 1.0);
        assert_eq!(combine(vec![9.0, 1.0, 4.0], true), 4.0);
        assert_eq!(combine(vec![9.0, 1.0, 4.0, 2.0], true), 3.0);
    }
}
