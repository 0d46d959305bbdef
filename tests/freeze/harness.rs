//! Two threads work in rounds. A signal stops one wherever it is, and the other must go on.
//!
//! The threads share only atomics here, so that whatever holds one up is in the rounds.

use crate::watchdog::watched;
use std::hash::{BuildHasher, RandomState};
use std::os::unix::thread::JoinHandleExt;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{mem, panic, ptr};

const FREEZES: usize = 300;
/// What the other thread must finish during each freeze.
pub const ROUNDS: usize = 200;
/// For a single round, which takes microseconds. So this tests progress, and not speed.
const PATIENCE: Duration = Duration::from_secs(4);
const NAP: Duration = Duration::from_micros(50);

/// Cases take turns, since a signal has one handler.
static TURN: Mutex<()> = Mutex::new(());
static MUST_STAY: AtomicBool = AtomicBool::new(false);
static IS_FROZEN: AtomicBool = AtomicBool::new(false);

pub trait Round: FnMut() + Send + 'static {}

impl<F: FnMut() + Send + 'static> Round for F {}

pub fn random_below(bound: usize) -> usize {
    RandomState::new().hash_one(()) as usize % bound
}

extern "C" fn stay(_: libc::c_int) {
    IS_FROZEN.store(true, SeqCst);
    while MUST_STAY.load(SeqCst) {
        // One system call, which takes no lock. Nothing interrupts it, so it leaves `errno` alone.
        thread::sleep(NAP);
    }
    IS_FROZEN.store(false, SeqCst);
}

fn install_handler() {
    // SAFETY: zeroes are a valid `sigaction`, and `stay` may run between any two instructions.
    let status = unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = stay as extern "C" fn(libc::c_int) as libc::sighandler_t;
        action.sa_flags = libc::SA_RESTART;
        libc::sigaction(libc::SIGUSR1, &action, ptr::null_mut())
    };
    assert_eq!(status, 0);
}

#[derive(Default)]
struct Progress {
    rounds: AtomicUsize,
    must_end: AtomicBool,
}

struct Worker {
    thread: JoinHandle<()>,
    progress: Arc<Progress>,
}

impl Worker {
    fn start(mut round: impl Round) -> Self {
        let progress = Arc::<Progress>::default();
        let shared = progress.clone();
        let thread = thread::spawn(move || {
            while !shared.must_end.load(SeqCst) {
                round();
                shared.rounds.fetch_add(1, SeqCst);
            }
        });
        Self { thread, progress }
    }

    /// False if it gets stuck, or panics, before it has finished that many more rounds.
    fn finishes(&self, rounds: usize) -> bool {
        let done = || self.progress.rounds.load(SeqCst);
        let (mut seen, mut since) = (done(), Instant::now());
        let goal = seen + rounds;
        while seen < goal {
            thread::sleep(NAP);
            let (waited, latest) = (since.elapsed(), done());
            if latest > seen {
                (seen, since) = (latest, Instant::now());
            } else if waited > PATIENCE || self.thread.is_finished() {
                return false;
            }
        }
        true
    }

    fn while_frozen<R>(&self, action: impl FnOnce() -> R) -> R {
        let await_state = |is_frozen| {
            while IS_FROZEN.load(SeqCst) != is_frozen && !self.thread.is_finished() {
                thread::sleep(NAP);
            }
        };
        MUST_STAY.store(true, SeqCst);
        // SAFETY: the thread has not been joined, so its id is valid.
        unsafe { libc::pthread_kill(self.thread.as_pthread_t() as _, libc::SIGUSR1) };
        await_state(true);
        let result = action();
        MUST_STAY.store(false, SeqCst);
        await_state(false);
        result
    }
}

#[derive(Debug, PartialEq)]
enum Fault {
    HeldUp { by_freeze: usize },
    StuckWithNobodyFrozen,
}

fn first_fault(stopped: &Worker, other: &Worker) -> Result<(), Fault> {
    let goes_on = |worker: &Worker, rounds| {
        worker.finishes(rounds).then_some(()).ok_or(Fault::StuckWithNobodyFrozen)
    };
    // The C library takes locks of its own as a thread starts, and first uses a thread-local.
    goes_on(stopped, ROUNDS)?;
    goes_on(other, ROUNDS)?;
    for freeze in 1..=FREEZES {
        // Or the next signal could find it where the last one did.
        goes_on(stopped, 2)?;
        thread::sleep(Duration::from_micros(random_below(200) as u64));
        if !stopped.while_frozen(|| other.finishes(ROUNDS)) {
            return Err(Fault::HeldUp { by_freeze: freeze });
        }
    }
    Ok(())
}

/// Passes on the panic of a round, and otherwise lets `judge` see how the freezes went.
fn freeze(stopped: impl Round, other: impl Round, judge: fn(Result<(), Fault>)) {
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    install_handler();
    watched(move || {
        let workers = [Worker::start(stopped), Worker::start(other)];
        let result = first_fault(&workers[0], &workers[1]);
        workers.iter().for_each(|worker| worker.progress.must_end.store(true, SeqCst));
        for ended in workers.map(|worker| worker.thread.join()) {
            ended.unwrap_or_else(|payload| panic::resume_unwind(payload));
        }
        judge(result);
    });
}

pub fn assert_never_holds_up(stopped: impl Round, other: impl Round) {
    freeze(stopped, other, |result| assert_eq!(result, Ok(())));
}

/// Both threads do the same work.
pub fn assert_neither_holds_up(round: impl Round + Clone) {
    assert_never_holds_up(round.clone(), round);
}

#[test]
fn a_round_that_takes_a_mutex_is_seen_to_hold_up_the_other() {
    static SUM: Mutex<usize> = Mutex::new(0);
    let round = || {
        let outside = random_below(10);
        let mut sum = SUM.lock().unwrap();
        *sum += outside + random_below(10);
    };
    freeze(round, round, |result| {
        assert!(matches!(result, Err(Fault::HeldUp { .. })), "{result:?}")
    });
}
