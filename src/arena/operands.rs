//! What a constructor is handed for each wire. `wires.rs` has the invariants.

use super::cast::Cast;
use super::node::{Header, Node, NodeRef};
use super::wires::Wire;
use crate::error::contain;
use std::marker::PhantomData;
use std::ptr::NonNull;

pub(super) const AS_WANTED: usize = 1;

/// A node, perhaps with a tag, or null.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Operand(pub(super) *mut Header);

// SAFETY: outside this module an operand can only be stored. Reading one is `unsafe`.
unsafe impl Send for Operand {}
// SAFETY: as above.
unsafe impl Sync for Operand {}

/// Each `unsafe` method needs an operand that is a node, and that has not been given up.
impl Operand {
    #[inline(always)]
    pub(super) fn is_as_wanted(self) -> bool {
        self.0.addr() & AS_WANTED != 0
    }

    /// What the node has yet to go through, to be of the type that `wire` wants.
    #[inline(always)]
    pub(super) fn cast(self, wire: &Wire) -> Option<&Cast> {
        wire.cast().filter(|_| !self.is_as_wanted())
    }

    /// It must be a share with no tag.
    #[inline(always)]
    pub(super) unsafe fn into_node(self) -> Node {
        // SAFETY: the caller's promise.
        Node(unsafe { NonNull::new_unchecked(self.0) })
    }

    #[inline(always)]
    pub(super) unsafe fn node<'a>(self) -> NodeRef<'a> {
        // SAFETY: the caller's promise.
        NodeRef(
            unsafe { NonNull::new_unchecked(self.0.map_addr(|at| at & !AS_WANTED)) },
            PhantomData,
        )
    }

    /// Shows the node to `work`, and then gives it up. Its wire must have no count.
    #[inline(always)]
    pub(super) unsafe fn lend<R>(self, work: impl FnOnce(NodeRef<'_>) -> R) -> R {
        // SAFETY: the caller's promise.
        let node = unsafe { self.node() };
        let share = self.is_as_wanted().then(|| Node(node.0));
        let result = work(node);
        // Before the return, which would leak `result` if this panicked.
        drop(share);
        result
    }
}

/// The operands that a constructor's parameters have yet to take. It owns their shares.
#[allow(missing_debug_implementations)]
pub struct Operands<'a> {
    pub(super) wires: &'a [Wire],
    /// One for each of those.
    pub(super) operands: *const Operand,
}

/// Each method needs an operand to be left.
impl<'a> Operands<'a> {
    #[inline(always)]
    pub(super) unsafe fn next(&mut self) -> (&'a Wire, Operand) {
        // SAFETY: the caller's promise.
        unsafe {
            let next = (self.wires.get_unchecked(0), *self.operands);
            (self.wires, self.operands) = (self.wires.get_unchecked(1..), self.operands.add(1));
            next
        }
    }

    /// Takes the next operand if it is null.
    #[inline(always)]
    pub(super) unsafe fn skip_absent(&mut self) -> bool {
        // SAFETY: the caller's promise.
        unsafe { (*self.operands).0.is_null().then(|| self.next()).is_some() }
    }
}

impl Drop for Operands<'_> {
    #[cold]
    fn drop(&mut self) {
        while !self.wires.is_empty() {
            // SAFETY: one is left, and by `wires.rs` (3) and (4) the test finds the shares.
            unsafe {
                let (wire, operand) = self.next();
                if !operand.0.is_null() && (wire.count != 0 || operand.is_as_wanted()) {
                    contain(|| drop(Node(operand.node().0)));
                }
            }
        }
    }
}
