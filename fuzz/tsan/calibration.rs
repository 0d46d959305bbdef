//! Checks the wrappers and suppressions beside this file, on programs that use only std.
//!
//! `scripts/sanitize.sh` expects no report from `sound::`, and one from each test in `racy::`.

/// Each leaves a thread running as its test ends, so either side may free what std shares.
mod sound {
    use std::sync::{Barrier, mpsc};
    use std::thread;

    #[test]
    fn a_scoped_thread() {
        let barrier = Barrier::new(2);
        thread::scope(|threads| {
            threads.spawn(|| {
                barrier.wait();
            });
            barrier.wait();
        });
    }

    #[test]
    fn a_detached_thread() {
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || sender.send(1).unwrap());
        assert_eq!(receiver.recv(), Ok(1));
    }

    #[test]
    fn a_thread_that_unparks_the_test() {
        let test = thread::current();
        thread::spawn(move || test.unpark());
        thread::park();
    }
}

mod racy {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    use std::thread;

    static mut SHARED: u64 = 0;
    static IS_WRITTEN: AtomicBool = AtomicBool::new(false);

    // The flag puts the writes in turn, but orders nothing, so they race on purpose.
    fn write_first() {
        unsafe { SHARED = 1 };
        IS_WRITTEN.store(true, Relaxed);
    }

    fn write_second() {
        while !IS_WRITTEN.load(Relaxed) {
            thread::yield_now();
        }
        unsafe { SHARED = 2 };
    }

    #[test]
    fn in_a_scoped_thread() {
        thread::scope(|threads| {
            threads.spawn(write_second);
            write_first();
        });
    }

    #[test]
    fn in_a_drop_under_an_arc() {
        struct Writer;
        impl Drop for Writer {
            fn drop(&mut self) {
                write_second();
            }
        }
        let writer = std::sync::Arc::new(Writer);
        let dropper = thread::spawn(move || drop(writer));
        write_first();
        dropper.join().unwrap();
    }
}
