//! Turns a hang into a failure.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

/// Far longer than any test takes, even under a sanitizer on a busy machine.
const PATIENCE: Duration = Duration::from_secs(600);
const STACK_SIZE: usize = 2 << 20;

/// Runs `test` on a 2 MiB stack, and fails if it does not end.
pub fn watched(test: impl FnOnce() + Send + 'static) {
    let (running, ended) = channel::<()>();
    let name = thread::current().name().unwrap_or("test").to_owned();
    let run = move || {
        let _running = running;
        test();
    };
    let worker = thread::Builder::new().name(name).stack_size(STACK_SIZE).spawn(run).unwrap();
    assert_ne!(ended.recv_timeout(PATIENCE), Err(RecvTimeoutError::Timeout), "the test hangs");
    if let Err(payload) = worker.join() {
        std::panic::resume_unwind(payload);
    }
}
