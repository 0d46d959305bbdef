//! The primitives under loom. arc-swap and crossbeam are invisible to it, so stand-ins with the
//! same guarantees take their place.

use super::Mutex;
use std::collections::VecDeque;
use std::sync::Arc;

pub(crate) use loom::cell::UnsafeCell;
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
pub(crate) use loom::sync::{Arc as OrderingArc, Condvar, Mutex as RawMutex, MutexGuard};

pub(crate) struct Published<T>(Mutex<T>);
pub(crate) type ArcSwap<T> = Published<Arc<T>>;
pub(crate) type ArcSwapOption<T> = Published<Option<Arc<T>>>;

impl<T: Clone> Published<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub(crate) fn load(&self) -> T {
        self.0.lock().clone()
    }

    pub(crate) fn load_full(&self) -> T {
        self.load()
    }

    pub(crate) fn swap(&self, value: T) -> T {
        std::mem::replace(&mut self.0.lock(), value)
    }
}

pub(crate) struct Cache<T>(Arc<ArcSwap<T>>, Arc<T>);

impl<T> Cache<T> {
    pub(crate) fn new(source: Arc<ArcSwap<T>>) -> Self {
        let cached = source.load();
        Self(source, cached)
    }

    pub(crate) fn load(&mut self) -> &Arc<T> {
        self.1 = self.0.load();
        &self.1
    }
}

impl<T> Clone for Cache<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), self.1.clone())
    }
}

pub(crate) struct ArrayQueue<T>(Mutex<VecDeque<T>>, usize);

impl<T> ArrayQueue<T> {
    pub(crate) fn new(capacity: usize) -> Self {
        Self(Mutex::default(), capacity)
    }

    pub(crate) fn push(&self, value: T) -> Result<(), T> {
        let mut queue = self.0.lock();
        if queue.len() == self.1 {
            return Err(value);
        }
        queue.push_back(value);
        Ok(())
    }

    pub(crate) fn pop(&self) -> Option<T> {
        self.0.lock().pop_front()
    }
}

macro_rules! per_thread {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        loom::thread_local!(static $name: $type = $value);
    };
}

macro_rules! per_process {
    (static $name:ident: $type:ty = $value:expr;) => {
        loom::lazy_static!(static ref $name: $type = $value;);
    };
}

pub(crate) use {per_process, per_thread};
