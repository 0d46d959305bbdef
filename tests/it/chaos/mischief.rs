//! What a callback does besides its job: nothing, or panic, or use the container.

use super::actions;
use super::world::World;
use std::cell::{Cell, RefCell};
use std::error::Error;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Once};

const MAX_NESTING: u32 = 3;

macro_rules! callbacks {
    ($($(#[$only:meta])? $name:ident)*) => {
        #[derive(Clone, Copy, Debug)]
        pub enum Callback { $($(#[$only])? $name),* }

        impl Callback {
            pub const ALL: &[Self] = &[$($(#[$only])? Self::$name),*];
        }
    };
}

callbacks! {
    Constructor AsyncConstructor FromParam Clone Finalizer AsyncFinalizer
    InstanceDrop FutureDrop ErrorDrop PanicDrop ErrorDisplay Hook Spawner
    Wake WakerClone WakerDrop
    #[cfg(feature = "tracing")] Subscriber
}

/// How often each callback has panicked, and re-entered.
#[derive(Default)]
pub struct Tally([[AtomicUsize; 2]; Callback::ALL.len()]);

impl Tally {
    pub fn of(&self, callback: Callback) -> (usize, usize) {
        self.0[callback as usize].each_ref().map(|count| count.load(Relaxed)).into()
    }
}

thread_local! {
    static WORLD: RefCell<Option<Arc<World>>> = const { RefCell::new(None) };
    static RANDOM: Cell<u64> = const { Cell::new(0) };
    static NESTING: Cell<u32> = const { Cell::new(0) };
}

/// `None` on a thread of the library's own.
pub fn world() -> Option<Arc<World>> {
    WORLD.try_with(|world| world.borrow().clone()).ok().flatten()
}

/// Lets the callbacks that run on this thread misbehave during `work`.
pub fn within(world: &Arc<World>, seed: u64, work: impl FnOnce()) {
    notice_real_panics();
    RANDOM.set(seed);
    WORLD.set(Some(world.clone()));
    #[cfg(feature = "tracing")]
    let _subscriber = super::subscriber::install();
    work();
    WORLD.set(None);
}

/// Planted panics skip the hook. Any other is a bug, even if the library catches it.
fn notice_real_panics() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let print = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if let Some(world) = world() {
                world.audit.object(panic.to_string());
            }
            print(panic);
        }));
    });
}

/// SplitMix64.
pub fn below(bound: usize) -> usize {
    RANDOM.set(RANDOM.get().wrapping_add(0x9e37_79b9_7f4a_7c15));
    let mix = |bits: u64, shift: u32| bits ^ (bits >> shift);
    let bits = mix(RANDOM.get(), 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = mix(bits, 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    (mix(bits, 31) % bound as u64) as usize
}

pub fn one_in(odds: usize) -> bool {
    below(odds) == 0
}

fn re_enter(callback: Callback) {
    let Some(world) = world() else { return };
    let [_, entries] = &world.tally.0[callback as usize];
    if one_in(world.re_entry_odds) && NESTING.get() < MAX_NESTING {
        entries.fetch_add(1, Relaxed);
        NESTING.set(NESTING.get() + 1);
        actions::any(&world);
        NESTING.set(NESTING.get() - 1);
    }
}

pub fn misbehave(callback: Callback) {
    re_enter(callback);
    let Some(world) = world() else { return };
    let [panics, _] = &world.tally.0[callback as usize];
    // A second panic in one unwinding aborts any program.
    if one_in(world.panic_odds) && !std::thread::panicking() {
        panics.fetch_add(1, Relaxed);
        resume_unwind(Box::new(Planted));
    }
}

/// Misbehaves, and now and then fails.
pub fn attempt(callback: Callback) -> Result<(), Fault> {
    misbehave(callback);
    if one_in(12) { Err(Fault) } else { Ok(()) }
}

/// Whether `work` returned without a panic.
pub fn survives(work: impl FnOnce()) -> bool {
    let Err(mut payload) = catch_unwind(AssertUnwindSafe(work)) else { return true };
    while let Err(next) = catch_unwind(AssertUnwindSafe(move || drop(payload))) {
        payload = next;
    }
    false
}

struct Planted;

impl Drop for Planted {
    fn drop(&mut self) {
        misbehave(Callback::PanicDrop);
    }
}

#[derive(Debug)]
pub struct Fault;

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        misbehave(Callback::ErrorDisplay);
        f.write_str("a planted fault")
    }
}

impl Error for Fault {}

impl Drop for Fault {
    fn drop(&mut self) {
        misbehave(Callback::ErrorDrop);
    }
}
