//! The primitives under loom. arc-swap is invisible to it, so a stand-in with the same guarantees
//! takes its place.

use super::{Mutex, Ordering};
use std::cell::{Cell, RefCell};
use std::hash::Hasher;
use std::marker::PhantomData;
use std::ops::{BitAnd, BitOr, Deref};
use std::panic::Location;
use std::rc::Rc;
use std::sync::{Arc, LazyLock};

pub(crate) use loom::cell::UnsafeCell;
pub(crate) use loom::sync::{Mutex as RawMutex, MutexGuard};

/// An exchange, because loom does not see the standard `Arc` that has made it unshared.
pub(crate) fn replace_unshared<T>(pointer: &mut AtomicPtr<T>, new: *mut T) -> *mut T {
    pointer.swap(new, Ordering::Acquire)
}

/// Likewise.
pub(crate) fn acquire_unshared(word: &mut AtomicUsize) {
    word.fetch_add(0, Ordering::Acquire);
}

/// Not `park`, since loom lets an `unpark` end a wait of any other kind.
pub(crate) struct Sleeper(Mutex<bool>, loom::sync::Condvar);

impl Sleeper {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(false), loom::sync::Condvar::new())
    }

    pub(crate) fn sleep(&self) {
        let mut is_roused = self.0.lock();
        while !*is_roused {
            is_roused = self.1.wait(is_roused).unwrap();
        }
    }

    pub(crate) fn rouse(&self) {
        *self.0.lock() = true;
        self.1.notify_one();
    }
}

/// loom's atomic holds the number of a write, and `values` what each wrote. So a load that is
/// outdated can be told even if a later write has restored the value.
struct Word {
    atomic: loom::sync::atomic::AtomicUsize,
    values: RefCell<Vec<u64>>,
}

// The standard kind, which all threads of a model share.
thread_local! {
    static WORDS: RefCell<Vec<Rc<Word>>> = const { RefCell::new(Vec::new()) };
    static HAS_READ_STALE: Cell<bool> = const { Cell::new(false) };
}

/// The models can reach nothing but public types.
impl crate::Container {
    /// For the models' harness to call between executions.
    #[doc(hidden)]
    pub fn forget_execution() {
        LazyLock::force(&EXPERIMENT);
        WORDS.take();
        HAS_READ_STALE.set(false);
    }
}

/// What `scripts/weaken_orderings.py` asks for, so that one build serves all of its runs.
enum Experiment {
    None,
    /// Prints each call site, once for each way in which it ends.
    Trace,
    /// Replaces one ordering of the call at this place.
    Weaken {
        file: String,
        line: u32,
        column: u32,
        argument: usize,
        weaker: Ordering,
    },
}

static EXPERIMENT: LazyLock<Experiment> = LazyLock::new(|| {
    let Ok(text) = std::env::var("SLOTWIRE_EXPERIMENT") else { return Experiment::None };
    match *text.split(':').collect::<Vec<_>>() {
        ["trace"] => Experiment::Trace,
        [file, line, column, argument, weaker] => Experiment::Weaken {
            file: file.to_owned(),
            line: line.parse().expect("a line"),
            column: column.parse().expect("a column"),
            argument: argument.parse().expect("which of the call's orderings"),
            weaker: match weaker {
                "Acquire" => Ordering::Acquire,
                "Release" => Ordering::Release,
                _ => Ordering::Relaxed,
            },
        },
        _ => panic!("not an experiment: {text}"),
    }
});

/// The ordering to use for the caller's first or second.
#[track_caller]
fn ordering(number: usize, written: Ordering) -> Ordering {
    let at = Location::caller();
    match &*EXPERIMENT {
        Experiment::Weaken { file, line, column, argument, weaker }
            if (at.line(), at.column(), number) == (*line, *column, *argument)
                && at.file().ends_with(file) =>
        {
            *weaker
        }
        _ => written,
    }
}

#[track_caller]
fn trace(end: &'static str) {
    // Of a fixed size, since the harness takes any allocation that stays for a leak.
    type Printed = [Option<(&'static Location<'static>, &'static str)>; 1024];
    thread_local!(static PRINTED: RefCell<Printed> = const { RefCell::new([None; _]) });
    let at = Location::caller();
    if let Experiment::Trace = *EXPERIMENT {
        PRINTED.with_borrow_mut(|printed| {
            let mut places = printed.iter_mut().skip(at.line() as usize % 512);
            let place = places.find(|it| it.is_none_or(|it| it == (at, end))).expect("room");
            if place.replace((at, end)).is_none() {
                eprintln!("reached {at} {end}");
            }
        });
    }
}

/// What an atomic can hold.
pub(crate) trait Bits: Copy {
    fn to_bits(self) -> u64;
    fn from_bits(bits: u64) -> Self;
}

macro_rules! bits {
    ($([$($generic:ident)?] $type:ty: $to:expr, $from:expr;)*) => {$(
        impl<$($generic)?> Bits for $type {
            fn to_bits(self) -> u64 {
                $to(self)
            }

            fn from_bits(bits: u64) -> Self {
                $from(bits)
            }
        }
    )*};
}

bits! {
    [] bool: u64::from, |bits| bits != 0;
    [] u32: u64::from, |bits| bits as u32;
    [] u64: u64::from, u64::from;
    [] usize: |value| value as u64, |bits| bits as usize;
    [T] *mut T: |pointer: Self| pointer.expose_provenance() as u64,
        |bits| std::ptr::with_exposed_provenance_mut(bits as usize);
}

/// The number of a [`Word`], so that it is no larger than a pointer, as pages need.
pub(crate) struct Atomic<T>(usize, PhantomData<fn(T) -> T>);

pub(crate) type AtomicBool = Atomic<bool>;
pub(crate) type AtomicU32 = Atomic<u32>;
pub(crate) type AtomicU64 = Atomic<u64>;
pub(crate) type AtomicUsize = Atomic<usize>;
pub(crate) type AtomicPtr<T> = Atomic<*mut T>;

impl<T: Bits> Default for Atomic<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::from_bits(0))
    }
}

/// loom switches threads only ahead of its own operations, so each of those and what follows it
/// here are one step.
impl Word {
    fn newest(&self) -> usize {
        self.values.borrow().len() - 1
    }

    fn value(&self, write: usize) -> u64 {
        self.values.borrow()[write]
    }

    /// An outdated load is an execution's last choice, or the models would take exponential time.
    #[track_caller]
    fn load(&self, order: Ordering) -> u64 {
        if HAS_READ_STALE.get() && self.newest() > 0 {
            return self.load_newest(order);
        }
        let write = self.atomic.load(order);
        if write != self.newest() {
            HAS_READ_STALE.set(true);
            loom::skip_branch();
        }
        self.value(write)
    }

    /// An exchange that fails is such a load.
    #[track_caller]
    fn load_newest(&self, order: Ordering) -> u64 {
        self.value(self.atomic.compare_exchange(usize::MAX, 0, order, order).unwrap_err())
    }

    #[track_caller]
    fn modify(&self, order: Ordering, change: impl FnOnce(u64) -> u64) -> u64 {
        let before = self.value(self.atomic.fetch_add(1, order));
        self.values.borrow_mut().push(change(before));
        before
    }

    #[track_caller]
    fn exchange(&self, old: u64, new: u64, [success, failure]: [Ordering; 2]) -> Result<u64, u64> {
        loop {
            let write = self.newest();
            let expected = if self.value(write) == old { write } else { usize::MAX };
            match self.atomic.compare_exchange(expected, write + 1, success, failure) {
                Ok(_) => break self.values.borrow_mut().push(new),
                Err(now) if self.value(now) != old => return Err(self.value(now)),
                Err(_) => {}
            }
        }
        Ok(old)
    }
}

macro_rules! read_modify_write {
    ($($method:ident => $combine:expr,)*) => {$(
        #[track_caller]
        pub(crate) fn $method(&self, operand: T, order: Ordering) -> T {
            let change = |before| $combine(before, operand.to_bits());
            let before = self.word().modify(ordering(0, order), change);
            trace("done");
            T::from_bits(before)
        }
    )*};
}

impl<T: Bits> Atomic<T> {
    #[track_caller]
    pub(crate) fn new(value: T) -> Self {
        let atomic = loom::sync::atomic::AtomicUsize::new(0);
        let word = Word { atomic, values: vec![value.to_bits()].into() };
        WORDS.with_borrow_mut(|words| {
            words.push(Rc::new(word));
            Self(words.len() - 1, PhantomData)
        })
    }

    fn word(&self) -> Rc<Word> {
        // The harness overwrites what is freed.
        WORDS.with_borrow(|words| words.get(self.0).cloned()).expect("an atomic is used after free")
    }

    #[track_caller]
    pub(crate) fn load(&self, order: Ordering) -> T {
        trace("done");
        T::from_bits(self.word().load(ordering(0, order)))
    }

    /// An exchange, or loom would let a later one read a value that this has overwritten.
    #[track_caller]
    pub(crate) fn store(&self, value: T, order: Ordering) {
        self.swap(value, order);
    }

    read_modify_write! {
        fetch_add => u64::wrapping_add,
        fetch_sub => u64::wrapping_sub,
        fetch_or => BitOr::bitor,
        fetch_and => BitAnd::bitand,
        swap => |_, new| new,
    }

    #[track_caller]
    pub(crate) fn compare_exchange(
        &self,
        expected: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        let orders = [ordering(0, success), ordering(1, failure)];
        let result = self.word().exchange(expected.to_bits(), new.to_bits(), orders);
        trace(if result.is_ok() { "done" } else { "refused" });
        result.map(T::from_bits).map_err(T::from_bits)
    }

    #[track_caller]
    pub(crate) fn update(
        &self,
        success: Ordering,
        failure: Ordering,
        mut update: impl FnMut(T) -> T,
    ) -> T {
        // An outdated first guess would only be tried again.
        let (word, orders) = (self.word(), [ordering(0, success), ordering(1, failure)]);
        let first = match orders[1] {
            Ordering::Relaxed => word.value(word.newest()),
            order => word.load_newest(order),
        };
        Self::retry(&word, first, orders, |seen| Some(update(seen))).unwrap_or_else(|seen| seen)
    }

    #[track_caller]
    pub(crate) fn try_update(
        &self,
        success: Ordering,
        failure: Ordering,
        update: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        let (word, orders) = (self.word(), [ordering(0, success), ordering(1, failure)]);
        Self::retry(&word, word.load(orders[1]), orders, update)
    }

    #[track_caller]
    fn retry(
        word: &Word,
        mut seen: u64,
        orders: [Ordering; 2],
        mut update: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        while let Some(new) = update(T::from_bits(seen)) {
            let Err(now) = word.exchange(seen, new.to_bits(), orders) else {
                trace("done");
                return Ok(T::from_bits(seen));
            };
            trace("retried");
            seen = now;
        }
        trace("refused");
        Err(T::from_bits(seen))
    }
}

/// A standard `Arc` that tells loom what its count orders. loom's own leaks in `into_raw`.
pub(crate) struct OrderingArc<T>(Arc<Ordered<T>>);

#[repr(C)]
struct Ordered<T> {
    value: T,
    drops: AtomicUsize,
}

impl<T> OrderingArc<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Arc::new(Ordered { value, drops: AtomicUsize::new(0) }))
    }

    pub(crate) fn downgrade(this: &Self) -> OrderingWeak<T> {
        OrderingWeak(Arc::downgrade(&this.0))
    }
}

pub(crate) struct OrderingWeak<T>(std::sync::Weak<Ordered<T>>);

impl<T> OrderingWeak<T> {
    pub(crate) fn upgrade(&self) -> Option<OrderingArc<T>> {
        self.0.upgrade().map(OrderingArc)
    }
}

impl<T> Clone for OrderingArc<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for OrderingArc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T> Drop for OrderingArc<T> {
    fn drop(&mut self) {
        self.0.drops.fetch_add(1, Ordering::Release);
    }
}

impl<T> Drop for Ordered<T> {
    fn drop(&mut self) {
        self.drops.fetch_add(0, Ordering::Acquire);
    }
}

/// Makes every key collide. A map keyed by address then iterates in the same order in each
/// execution, as loom needs in order to replay one.
#[derive(Default)]
pub(crate) struct MapHasher;

impl Hasher for MapHasher {
    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        0
    }
}

/// Orders a load after the latest swap and nothing else, so that it hides no missing ordering.
///
/// loom switches threads only ahead of its own operations, so each of those and the access to
/// `value` that follows it are one step.
pub(crate) struct Published<T> {
    swaps: AtomicUsize,
    value: std::sync::Mutex<T>,
}

pub(crate) type ArcSwap<T> = Published<Arc<T>>;
pub(crate) type ArcSwapOption<T> = Published<Option<Arc<T>>>;

impl<T> ArcSwapOption<T> {
    pub(crate) fn const_empty() -> Self {
        Self::new(None)
    }
}

impl<T: Clone> Published<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { swaps: AtomicUsize::new(0), value: value.into() }
    }

    fn latest(&self) -> (usize, T) {
        // A plain load could return an old count, and arc-swap's never does.
        let swaps = self.swaps.fetch_add(0, Ordering::Acquire);
        (swaps, self.value.lock().unwrap().clone())
    }

    pub(crate) fn load(&self) -> T {
        self.latest().1
    }

    pub(crate) fn load_full(&self) -> T {
        self.load()
    }

    pub(crate) fn swap(&self, value: T) -> T {
        self.swaps.fetch_add(1, Ordering::AcqRel);
        std::mem::replace(&mut self.value.lock().unwrap(), value)
    }
}

#[derive(Clone)]
pub(crate) struct Cache<T> {
    source: Arc<ArcSwap<T>>,
    cached: (usize, Arc<T>),
}

impl<T> Cache<T> {
    pub(crate) fn new(source: Arc<ArcSwap<T>>) -> Self {
        Self { cached: source.latest(), source }
    }

    /// Like the real one, this checks with a relaxed load, and so may lag behind a swap.
    pub(crate) fn load(&mut self) -> &Arc<T> {
        if self.source.swaps.load(Ordering::Relaxed) != self.cached.0 {
            self.cached = self.source.latest();
        }
        &self.cached.1
    }
}

/// loom's thread-local, with an error that can be compared as the standard one can.
pub(crate) struct LocalKey<T: 'static>(pub(crate) &'static loom::thread::LocalKey<T>);

impl<T> LocalKey<T> {
    pub(crate) fn try_with<R>(&self, work: impl FnOnce(&T) -> R) -> Result<R, ()> {
        self.0.try_with(work).map_err(drop)
    }
}

macro_rules! per_thread {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        static $name: $crate::sync::LocalKey<$type> = {
    loom::thread_local!(static KEY: $type = $value);
            $crate::sync::LocalKey(&KEY)
        };
    };
}

macro_rules! per_process {
    (static $name:ident: $type:ty = $value:expr;) => {
        loom::lazy_static!(static ref $name: $type = $value;);
    };
}

macro_rules! const_unless_modelled {
    ($($function:tt)*) => { $($function)* };
}

pub(crate) use {const_unless_modelled, per_process, per_thread};
