//! What a mean hides: percentiles with and without swaps, and scopes that change threads.

mod support;

use slotwire::Container;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};
use support::allocator::Allocator;
use support::paired::median;
use support::plain::{Config, by_hand, container, open_request, request};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

const ROUNDS: usize = 15;
const ROUND_TIME: Duration = Duration::from_millis(300);
const SWAP_INTERVAL: Duration = Duration::from_millis(10);

/// p50, p99 and p99.9 in nanoseconds, each including one reading of the clock.
fn percentiles(mut operation: impl FnMut()) -> [f64; 3] {
    let mut samples: Vec<u32> = vec![1; 8_000_000];
    let (start, mut count) = (Instant::now(), 0);
    let mut before = start;
    while before - start < ROUND_TIME && count < samples.len() {
        operation();
        let after = Instant::now();
        samples[count] = (after - before).as_nanos() as u32;
        (before, count) = (after, count + 1);
    }
    samples[..count].sort_unstable();
    [0.5, 0.99, 0.999].map(|rank| f64::from(samples[(count as f64 * rank) as usize]))
}

/// The second thread runs in both cases, so that only the swaps differ.
fn request_percentiles(container: &Container, with_swaps: bool) -> [f64; 3] {
    let is_done = AtomicBool::new(false);
    thread::scope(|threads| {
        threads.spawn(|| {
            let mut next = Instant::now();
            while !is_done.load(Ordering::Relaxed) {
                if with_swaps {
                    container.swap(Config::default()).unwrap();
                }
                next += SWAP_INTERVAL;
                thread::sleep(next.saturating_duration_since(Instant::now()));
            }
        });
        let result = percentiles(|| request(container));
        is_done.store(true, Ordering::Relaxed);
        result
    })
}

fn latency() {
    let (app, container) = (by_hand::App::default(), container(true));
    let cases: [(&str, &dyn Fn() -> [f64; 3]); 4] = [
        ("the clock alone", &|| percentiles(|| ())),
        ("by hand, with `Arc`", &|| percentiles(|| drop(app.handler()))),
        ("no swaps", &|| request_percentiles(&container, false)),
        ("100 swaps a second", &|| request_percentiles(&container, true)),
    ];
    let rounds: Vec<[[f64; 3]; 4]> = (0..ROUNDS).map(|_| cases.map(|(_, run)| run())).collect();
    let figure =
        |case: usize, rank: usize| median(rounds.iter().map(|round| round[case][rank]).collect());
    println!("| request, ns | p50 | p99 | p99.9 |\n|---|--:|--:|--:|");
    for (case, (name, _)) in cases.iter().enumerate() {
        println!("| {name} | {} | {} | {} |", figure(case, 0), figure(case, 1), figure(case, 2));
    }
    println!("\np99 with swaps over p99 without: {:.2}\n", figure(3, 1) / figure(2, 1));
}

/// Nanoseconds per request when one thread starts them and another ends them.
fn handed_over<T: Send>(start: impl Fn() -> T, end: impl Fn(T) + Send) -> f64 {
    // Batches keep the channel's own cost out of the figure. About 750 requests are in flight.
    const BATCH: usize = 250;
    const BATCHES: usize = 1_000;
    let (sender, receiver) = mpsc::sync_channel::<Vec<T>>(1);
    let began = Instant::now();
    thread::scope(|threads| {
        threads.spawn(move || receiver.into_iter().flatten().for_each(end));
        for _ in 0..BATCHES {
            sender.send((0..BATCH).map(|_| start()).collect()).unwrap();
        }
        drop(sender);
    });
    began.elapsed().as_nanos() as f64 / (BATCH * BATCHES) as f64
}

fn across_threads() {
    let (app, container) = (by_hand::App::default(), container(false));
    let round = |_| {
        let by_hand = handed_over(|| app.handler(), drop);
        (by_hand, handed_over(|| open_request(&container), |scope| scope.close().unwrap()))
    };
    let (by_hand, ours): (Vec<f64>, Vec<f64>) = (0..ROUNDS).map(round).unzip();
    let (by_hand, ours) = (median(by_hand), median(ours));
    println!(
        "opened on one thread and closed on another: {ours:.0} ns, by hand {by_hand:.0} ns, ratio {:.2}",
        ours / by_hand
    );
}

fn main() {
    latency();
    across_threads();
}
