//! Services that record what happens to them.

use super::failure_kinds;
use slotwire::{CloseError, CloseFailureKind};
use std::any::Any;
use std::collections::HashMap;
use std::error::Error;
use std::ops::Deref;
use std::sync::{Arc, Mutex, MutexGuard};

/// Events in the order they happened, and what the error hook was told.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Records>>);

#[derive(Default)]
struct Records {
    events: Vec<(&'static str, String)>,
    serials: HashMap<&'static str, usize>,
    reported_kinds: Vec<CloseFailureKind>,
    reported_text: String,
}

impl Log {
    fn records(&self) -> MutexGuard<'_, Records> {
        self.0.lock().unwrap()
    }

    pub fn record(&self, event: &'static str, subject: impl ToString) {
        self.records().events.push((event, subject.to_string()));
    }

    /// Makes the next instance of `P`, labelled `A1`, `A2` and so on. It keeps `held`.
    pub fn make<P: Part>(&self, held: impl Any + Send + Sync) -> P {
        P::from(self.probe(P::NAME, Box::new(held)))
    }

    fn probe(&self, name: &'static str, held: Box<dyn Any + Send + Sync>) -> Probe {
        let serial = *self.records().serials.entry(name).and_modify(|n| *n += 1).or_insert(1);
        let label = format!("{name}{serial}");
        self.record("make", &label);
        Probe { label, log: self.clone(), held }
    }

    /// The subjects of one sort of event, joined by spaces.
    pub fn subjects(&self, wanted: &str) -> String {
        let records = self.records();
        let matching = records.events.iter().filter(|(event, _)| *event == wanted);
        matching.map(|(_, subject)| subject.as_str()).collect::<Vec<_>>().join(" ")
    }

    pub fn made(&self) -> String {
        self.subjects("make")
    }

    pub fn finalized(&self) -> String {
        self.subjects("finalize")
    }

    pub fn dropped(&self) -> String {
        self.subjects("drop")
    }

    /// Removes every event so far, and returns them as `make:A1 drop:A1`.
    pub fn take(&self) -> String {
        let events = std::mem::take(&mut self.records().events);
        let events = events.iter().map(|(event, subject)| format!("{event}:{subject}"));
        events.collect::<Vec<_>>().join(" ")
    }

    pub fn report(&self, error: &(dyn Error + Send + Sync + 'static)) {
        let mut records = self.records();
        records
            .reported_kinds
            .extend(error.downcast_ref::<CloseError>().map_or(vec![], failure_kinds));
        records.reported_text += &error.to_string();
    }

    pub fn reported(&self) -> Vec<CloseFailureKind> {
        self.records().reported_kinds.clone()
    }

    pub fn reported_text(&self) -> String {
        self.records().reported_text.clone()
    }
}

pub struct Probe {
    pub label: String,
    pub log: Log,
    held: Box<dyn Any + Send + Sync>,
}

impl Probe {
    pub fn finalize(&self) {
        self.log.record("finalize", &self.label);
    }

    /// What the constructor was given.
    #[track_caller]
    pub fn held<T: 'static>(&self) -> &T {
        self.held.downcast_ref().expect("the service holds another type")
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        self.log.record("drop", &self.label);
    }
}

pub trait Part: From<Probe> + Deref<Target = Probe> + Send + Sync + 'static {
    const NAME: &'static str;
}

macro_rules! parts {
    ($($part:ident)*) => {$(
        pub struct $part(Probe);

        impl Part for $part {
            const NAME: &'static str = stringify!($part);
        }

        impl From<Probe> for $part {
            fn from(probe: Probe) -> Self {
                Self(probe)
            }
        }

        impl Deref for $part {
            type Target = Probe;

            fn deref(&self) -> &Probe {
                &self.0
            }
        }
    )*};
}

parts!(A B C D);
