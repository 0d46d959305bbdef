//! Tells ThreadSanitizer about the synchronisation that it cannot see in the precompiled std.
//!
//! Generic and inline code is instrumented where it is used. The slow paths below are not, and
//! ThreadSanitizer ignores fences, so data under a contended `Mutex` or in an `Arc` would look
//! raced. Suppressing those reports would hide real races in the same code. Instead the linker
//! routes each call through a wrapper here, which adds just the ordering that std provides.
//!
//! `scripts/sanitize.sh` builds this without instrumentation, and passes in the mangled names.

#![no_std]
#![feature(thread_local)]

use core::ptr;
use core::time::Duration;

type Address = *const u8;

unsafe extern "C" {
    safe fn __tsan_acquire(address: Address);
    safe fn __tsan_release(address: Address);
    fn __real___tsan_atomic64_fetch_sub(address: Address, amount: u64, ordering: i32) -> u64;
    fn __real___tsan_atomic_thread_fence(ordering: i32);
}

/// Defines the wrapper of the function whose mangled name is in `$symbol`. It calls `$real`.
macro_rules! wrap {
    ($symbol:literal, |$real:ident $(, $name:ident: $type:ty)*| -> $output:ty $body:block) => {
        const _: () = {
            unsafe extern "Rust" {
                #[link_name = concat!("__real_", env!($symbol))]
                safe fn $real($($name: $type),*) -> $output;
            }

            #[unsafe(export_name = concat!("__wrap_", env!($symbol)))]
            fn wrapper($($name: $type),*) -> $output $body
        };
    };
}

wrap!("MUTEX_LOCK_CONTENDED", |lock, mutex: Address| -> () {
    lock(mutex);
    __tsan_acquire(mutex);
});

wrap!("CONDVAR_WAIT", |wait, condvar: Address, mutex: Address| -> () {
    __tsan_release(mutex);
    wait(condvar, mutex);
    __tsan_acquire(mutex);
});

wrap!("CONDVAR_WAIT_TIMEOUT", |wait, condvar: Address, mutex: Address, limit: Duration| -> bool {
    __tsan_release(mutex);
    let was_woken = wait(condvar, mutex, limit);
    __tsan_acquire(mutex);
    was_woken
});

wrap!("BARRIER_WAIT", |wait, barrier: Address| -> bool {
    __tsan_release(barrier);
    let is_leader = wait(barrier);
    __tsan_acquire(barrier);
    is_leader
});

wrap!("ONCE_CALL", |call, once: Address, force: bool, init: &mut dyn FnMut(Address)| -> () {
    call(once, force, &mut |state| {
        init(state);
        __tsan_release(once);
    });
    __tsan_acquire(once);
});

// `thread::scope` acquires the count of running threads, which is one of these three words.
wrap!("SCOPED_THREAD_ENDS", |decrement, scope: Address, has_panicked: bool| -> () {
    for offset in [0, 8, 16] {
        __tsan_release(scope.wrapping_add(offset));
    }
    decrement(scope, has_panicked);
});

/// C11's numbering.
const ACQUIRE: i32 = 2;

#[thread_local]
static mut LAST_DECREMENTED: Address = ptr::null();

#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap___tsan_atomic64_fetch_sub(at: Address, amount: u64, order: i32) -> u64 {
    // SAFETY: the static is this thread's own, and the arguments are the caller's.
    unsafe {
        LAST_DECREMENTED = at;
        __real___tsan_atomic64_fetch_sub(at, amount, order)
    }
}

/// An Acquire fence after a decrement, as in `Arc`'s drop, acquires that count.
#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap___tsan_atomic_thread_fence(ordering: i32) {
    // SAFETY: as above.
    unsafe {
        __real___tsan_atomic_thread_fence(ordering);
        if ordering == ACQUIRE && !LAST_DECREMENTED.is_null() {
            __tsan_acquire(LAST_DECREMENTED);
            LAST_DECREMENTED = ptr::null();
        }
    }
}
