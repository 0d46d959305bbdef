//! Running a model under every schedule, and auditing each execution.

use super::{allocator, journal};
use loom::thread::JoinHandle;
use slotwire_modelled::Container;
use std::cell::Cell;
use std::sync::{Arc, Once};

/// In words. loom's default is too small for unoptimised code.
const STACK_SIZE: usize = 32 * 1024;
const MAX_BRANCHES: usize = 5_000;

thread_local! {
    static SECOND_GOES_FIRST: Cell<bool> = const { Cell::new(false) };
    static PANICS: Cell<usize> = const { Cell::new(0) };
}

/// How often a schedule may interrupt a thread that could go on.
pub struct Preemptions(pub usize);

pub fn model(bound: Preemptions, scenario: impl Fn() + Send + Sync + 'static) {
    count_panics();
    let mut explorer = loom::model::Builder::new();
    explorer.preemption_bound.get_or_insert(bound.0);
    explorer.max_branches = MAX_BRANCHES;
    let scenario = Arc::new(scenario);
    // loom's first run on a thread makes allocations that it keeps.
    explorer.check(|| {});
    Container::forget_execution();
    let live_before = allocator::live();
    // loom remembers only the last access to an atomic, so a thread's own load can hide another's
    // from the write that follows it. Starting from both ends finds schedules that this skips.
    for second_goes_first in [false, true] {
        SECOND_GOES_FIRST.set(second_goes_first);
        let scenario = scenario.clone();
        explorer.check(move || {
            // An execution ends only after its thread-locals, so the next one audits it.
            audit();
            let scenario = scenario.clone();
            spawn(move || scenario()).join().unwrap();
        });
        audit();
        assert_eq!(allocator::live(), live_before, "an execution leaked memory");
    }
}

fn audit() {
    Container::forget_execution();
    assert_eq!(PANICS.take(), 0, "the container caught a panic");
    journal::audit();
}

/// The container catches panics in finalizers and drops, and so would catch loom's reports.
fn count_panics() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let print = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            // A panic during another prints a backtrace, which on loom's stacks may never end.
            if PANICS.replace(PANICS.get() + 1) == 0 {
                print(panic);
            }
        }));
    });
}

pub fn spawn(work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    loom::thread::Builder::new().stack_size(STACK_SIZE).spawn(work).unwrap()
}

/// Runs both at once. They may borrow, since a clone's count would order them.
pub fn race<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    if SECOND_GOES_FIRST.get() {
        let (second, first) = here_and_there(second, first);
        (first, second)
    } else {
        here_and_there(first, second)
    }
}

fn here_and_there<A, B: Send>(
    here: impl FnOnce() -> A,
    there: impl FnOnce() -> B + Send,
) -> (A, B) {
    let mut theirs = None;
    let work: Box<dyn FnOnce() + Send + '_> = Box::new(|| theirs = Some(there()));
    // SAFETY: only the lifetime changes. The thread is joined below, or else the process ends.
    let work: Box<dyn FnOnce() + Send> = unsafe { std::mem::transmute(work) };
    let abort = AbortOnUnwind;
    let thread = spawn(work);
    let ours = here();
    thread.join().unwrap();
    std::mem::forget(abort);
    (ours, theirs.expect("the thread has run"))
}

struct AbortOnUnwind;

impl Drop for AbortOnUnwind {
    fn drop(&mut self) {
        std::process::abort();
    }
}
