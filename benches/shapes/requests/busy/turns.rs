//! Which request in flight is polled next.

use super::traffic::Traffic;
use std::task::Waker;

pub trait Turns {
    /// What this allocates for each task.
    const TASK_BYTES: usize;

    fn new(tasks: usize) -> Self;
    fn next(&mut self, traffic: &mut Traffic) -> usize;
    fn waker(&self, task: usize) -> &Waker;
}

/// For requests that never wait for each other. Each poll makes progress, so none needs a waker.
pub struct AnyTask(usize);

impl Turns for AnyTask {
    const TASK_BYTES: usize = 0;

    fn new(tasks: usize) -> Self {
        Self(tasks)
    }

    #[inline]
    fn next(&mut self, traffic: &mut Traffic) -> usize {
        traffic.below(self.0)
    }

    #[inline]
    fn waker(&self, _: usize) -> &Waker {
        Waker::noop()
    }
}
