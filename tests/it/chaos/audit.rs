//! The life of each instance. Counts are relaxed, to hide no missing ordering from a race detector.

use super::mischief::{Callback, misbehave};
use slotwire::{CloseError, CloseFailureKind, ResolveError};
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

#[derive(Default)]
pub struct Audit {
    records: Mutex<Vec<Arc<Record>>>,
    violations: Mutex<Vec<String>>,
    skips: AtomicUsize,
    /// The spawner has dropped a task.
    pub may_defer: AtomicBool,
    /// The last `Container` may be gone.
    pub may_be_unowned: AtomicBool,
}

pub struct Record {
    name: &'static str,
    /// Cleared for a value from outside until the container has accepted it.
    pub is_owed_finalizers: AtomicBool,
    /// How many sync finalizers it has, and how many async ones.
    due: [usize; 2],
    started: [AtomicUsize; 2],
    drops: AtomicUsize,
    dependencies: Vec<Arc<Record>>,
}

impl Record {
    fn has_begun_to_close(&self) -> bool {
        self.started.iter().any(|count| count.load(Relaxed) > 0)
    }

    fn find_closed_dependency(&self) -> Option<&Self> {
        self.dependencies.iter().find_map(|it| match it.has_begun_to_close() {
            true => Some(&**it),
            false => it.find_closed_dependency(),
        })
    }
}

impl Audit {
    pub fn object(&self, violation: String) {
        self.violations.lock().unwrap().push(violation);
    }

    /// Takes note of what a close has returned, or the hook was told.
    pub fn heard(&self, error: &CloseError) {
        let may_defer = self.may_defer.load(Relaxed);
        for failure in error.failures() {
            let is_true = match failure.kind() {
                CloseFailureKind::Deferred => may_defer,
                CloseFailureKind::Skipped => {
                    self.skips.fetch_add(1, Relaxed);
                    may_defer && self.may_be_unowned.load(Relaxed)
                }
                _ => true,
            };
            if !is_true {
                self.object(format!("this had no cause: {failure}"));
            }
        }
    }

    /// Call it once everything has been let go.
    pub fn conclude(&self) -> Vec<String> {
        let mut unstarted = Vec::new();
        for record in self.records.lock().unwrap().iter() {
            let (name, due, drops) = (record.name, record.due, record.drops.load(Relaxed));
            let started = record.started.each_ref().map(|count| count.load(Relaxed));
            let is_owed = record.is_owed_finalizers.load(Relaxed);
            if drops != 1 {
                self.object(format!("{name} was dropped {drops} times"));
            }
            if started[0] > due[0] || started[1] > due[1] || (is_owed && started[0] < due[0]) {
                self.object(format!("{name} had {started:?} finalizers run, of {due:?}"));
            }
            unstarted.extend((is_owed && started[1] < due[1]).then_some(name));
        }
        if unstarted.len() > self.skips.load(Relaxed) {
            self.object(format!("async finalizers were lost without a report: {unstarted:?}"));
        }
        std::mem::take(&mut self.violations.lock().unwrap())
    }
}

/// A service, or any pointer to one.
pub trait Audited: Send + Sync {
    fn instance(&self) -> &Instance;
}

impl<P: Deref<Target: Audited> + Send + Sync> Audited for P {
    fn instance(&self) -> &Instance {
        (**self).instance()
    }
}

pub type Held = Box<dyn Audited>;
/// Calls a `Lazy` or a `Factory`.
pub type Link = Box<dyn Fn() -> Result<Held, ResolveError> + Send + Sync>;

pub struct Instance {
    audit: Arc<Audit>,
    pub record: Arc<Record>,
    pub links: Vec<Link>,
    dependencies: Vec<Held>,
}

impl Instance {
    pub fn new(
        audit: Arc<Audit>,
        (name, due): (&'static str, [usize; 2]),
        dependencies: Vec<Held>,
        links: Vec<Link>,
    ) -> Self {
        let record = Arc::new(Record {
            name,
            is_owed_finalizers: true.into(),
            due,
            started: Default::default(),
            drops: 0.into(),
            dependencies: dependencies.iter().map(|it| it.instance().record.clone()).collect(),
        });
        audit.records.lock().unwrap().push(record.clone());
        Self { audit, record, links, dependencies }
    }

    pub fn touch(&self) {
        for it in self.dependencies.iter().map(|held| held.instance()).chain([self]) {
            if it.record.drops.load(Relaxed) > 0 {
                self.audit.object(format!("{} is used after its drop", it.record.name));
            }
        }
    }

    pub fn begin_finalizer(&self, is_async: bool) {
        self.record.started[usize::from(is_async)].fetch_add(1, Relaxed);
        self.use_dependencies();
    }

    /// What a finalizer may do for as long as it runs.
    pub fn use_dependencies(&self) {
        self.touch();
        if let Some(early) = self.record.find_closed_dependency() {
            self.audit.object(format!("{} is finalized before {}", early.name, self.record.name));
        }
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.touch();
        self.record.drops.fetch_add(1, Relaxed);
        misbehave(Callback::InstanceDrop);
    }
}
