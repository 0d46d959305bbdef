//! Services that keep their state in loom's cells, so that any unordered access is reported.

use super::{journal, yield_once};
use loom::cell::UnsafeCell;
use slotwire_modelled::Dep;
use std::convert::Infallible;
use std::ops::Deref;

/// A plain flag. loom fails the model unless the container orders every write to it.
pub struct Flag(UnsafeCell<bool>);

// SAFETY: loom runs one thread at a time, and panics ahead of any access that would race.
unsafe impl Sync for Flag {}

impl Flag {
    pub fn new() -> Self {
        let flag = Self(UnsafeCell::new(false));
        flag.replace(false);
        flag
    }

    fn read(&self) -> bool {
        // SAFETY: as above.
        self.0.with(|flag| unsafe { *flag })
    }

    pub fn replace(&self, value: bool) -> bool {
        // SAFETY: as above.
        self.0.with_mut(|flag| unsafe { flag.replace(value) })
    }
}

type Need = Box<dyn Fn() + Send + Sync>;

pub struct Probe {
    name: &'static str,
    /// Which version of a swapped value this is, or was built from.
    pub version: u32,
    is_dropped: Flag,
    is_finalized: Flag,
    expects_finalizer: bool,
    /// Each owns a dependency, and relies on it when called.
    needs: Vec<Need>,
}

impl Probe {
    fn new(name: &'static str, version: u32, needs: Vec<Need>) -> Self {
        needs.iter().for_each(|rely| rely());
        journal::with(|journal| journal.made.push(name));
        let (is_dropped, is_finalized) = (Flag::new(), Flag::new());
        Self { name, version, is_dropped, is_finalized, expects_finalizer: true, needs }
    }

    /// A use that must come after the constructor and before the `Drop`.
    pub fn touch(&self) {
        assert!(!self.is_dropped.read(), "{} is used after its drop", self.name);
    }

    /// A use that must also come before the finalizers of this instance and its dependencies.
    pub fn rely(&self) {
        self.touch();
        assert!(!self.is_finalized.read(), "{} is used after its finalizer", self.name);
        self.needs.iter().for_each(|rely| rely());
    }

    fn finalize(&self) {
        self.rely();
        self.is_finalized.replace(true);
        journal::with(|journal| journal.finalized.push(self.name));
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        assert!(!self.is_dropped.replace(true), "{} is dropped twice", self.name);
        let is_excused = !self.is_finalized.replace(true) && !self.expects_finalizer;
        journal::with(|journal| {
            journal.dropped.push(self.name);
            journal.excused.extend(is_excused.then_some(self.name));
        });
    }
}

pub trait Probed: Deref<Target = Probe> + Send + Sync + 'static {}

fn need(dependency: Dep<impl Probed>) -> Need {
    Box::new(move || dependency.rely())
}

macro_rules! services {
    ($($name:ident)*) => {$(
        pub struct $name(Probe);

        // No model needs every constructor of every service.
        #[allow(dead_code)]
        impl $name {
            pub fn new() -> Self {
                Self::version(0)
            }

            pub fn version(version: u32) -> Self {
                Self(Probe::new(stringify!($name), version, Vec::new()))
            }

            pub fn on<A: Probed>(a: Dep<A>) -> Self {
                Self(Probe::new(stringify!($name), a.version, vec![need(a)]))
            }

            pub fn on_both<A: Probed, B: Probed>(a: Dep<A>, b: Dep<B>) -> Self {
                Self(Probe::new(stringify!($name), a.version + b.version, vec![need(a), need(b)]))
            }

            pub async fn new_async() -> Result<Self, Infallible> {
                yield_once().await;
                Ok(Self::new())
            }

            pub async fn on_async<A: Probed>(a: Dep<A>) -> Result<Self, Infallible> {
                yield_once().await;
                Ok(Self::on(a))
            }

            /// Lets this instance be dropped without having been finalized.
            pub fn excused(mut self) -> Self {
                self.0.expects_finalizer = false;
                self
            }

            pub fn finalize(&self) {
                self.0.finalize();
            }

            pub async fn finalize_async(this: Dep<Self>) {
                yield_once().await;
                this.finalize();
            }
        }

        impl Deref for $name {
            type Target = Probe;

            fn deref(&self) -> &Probe {
                &self.0
            }
        }

        impl Probed for $name {}
    )*};
}

services!(Base Left Right Top Other);
