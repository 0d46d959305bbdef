//! Dropping a chain of instances of any length, on a bounded stack.

use super::node::{Header, destroy};
use crate::sync::per_thread;
use std::cell::Cell;
use std::mem;
use std::ptr::NonNull;

/// Nested drops beyond this depth are queued, so a long chain cannot overflow the stack.
const MAX_DROP_DEPTH: u32 = 32;

per_thread! {
    static DROPS: Drops = Drops { depth: Cell::new(0), queued: Cell::new(None) };
}

/// Sets the caller's nested drops aside, so that `work` can catch the panics of its own.
pub(crate) fn dropping_at_once<R>(work: impl FnOnce() -> R) -> R {
    struct Outer(Option<(u32, Option<NonNull<Header>>)>);

    impl Drop for Outer {
        fn drop(&mut self) {
            if let Some((depth, queued)) = self.0 {
                let _ = DROPS.try_with(|drops| (drops.depth.set(depth), drops.queued.set(queued)));
            }
        }
    }
    let _outer = Outer(DROPS.try_with(|drops| (drops.depth.take(), drops.queued.take())).ok());
    work()
}

/// # Safety
/// The caller has dropped the last share of `node`.
#[inline(never)]
pub(super) unsafe fn destroy_unshared(node: NonNull<Header>) {
    // SAFETY: the caller's promise.
    unsafe {
        if DROPS.try_with(|drops| drops.destroy(node)).is_err() {
            destroy(node);
        }
    }
}

struct Drops {
    depth: Cell<u32>,
    queued: Cell<Option<NonNull<Header>>>,
}

impl Drops {
    #[inline]
    unsafe fn destroy(&self, node: NonNull<Header>) {
        let depth = self.depth.get();
        // SAFETY: the caller dropped the last share, so the node and its link are ours.
        unsafe {
            if depth >= MAX_DROP_DEPTH {
                (*node.as_ptr()).next = self.queued.replace(Some(node));
                return;
            }
            self.depth.set(depth + 1);
            let _level = Level(self, depth);
            destroy(node);
        }
    }
}

/// Leaves one level of nested drops, also on a panic. The outermost works off the queue.
struct Level<'a>(&'a Drops, u32);

impl Drop for Level<'_> {
    #[inline]
    fn drop(&mut self) {
        let Self(drops, depth) = *self;
        while let (0, Some(node)) = (depth, drops.queued.get()) {
            let rest = Level(drops, 0);
            // SAFETY: queued nodes have no shares left.
            unsafe {
                drops.queued.set((*node.as_ptr()).next);
                destroy(node);
            }
            mem::forget(rest);
        }
        drops.depth.set(depth);
    }
}
