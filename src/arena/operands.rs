//! What a constructor is handed for each wire. `wires.rs` has the invariants.

use super::node::{Header, Node, NodeRef};
use super::wires::Source;
use crate::error::contain;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::slice;

/// The operand points to a [`Source`].
pub(super) const CONSTANT: usize = 1;
pub(super) const BORROWED: usize = 2;

/// A share of a node, or with a tag a borrowed node or a constant. Null means absent.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Operand(pub(super) *mut Header);

// SAFETY: outside this module an operand can only be stored. Reading one is `unsafe`.
unsafe impl Send for Operand {}
// SAFETY: as above.
unsafe impl Sync for Operand {}

/// Each method needs an operand that is a node, and that has not been given up.
impl Operand {
    /// It must be a share.
    #[inline(always)]
    pub(super) unsafe fn counted<'a>(self) -> NodeRef<'a> {
        // SAFETY: the caller's promise.
        NodeRef(unsafe { NonNull::new_unchecked(self.0) }, PhantomData)
    }

    #[inline(always)]
    pub(super) unsafe fn borrowed<'a>(self) -> NodeRef<'a> {
        // SAFETY: the caller's promise.
        unsafe { Self(self.0.map_addr(|at| at & !BORROWED)).counted() }
    }

    /// It must be a share.
    #[inline(always)]
    pub(super) unsafe fn into_node(self) -> Node {
        // SAFETY: the caller's promise.
        Node(unsafe { NonNull::new_unchecked(self.0) })
    }

    #[inline]
    pub(super) unsafe fn into_share(self) -> Node {
        // SAFETY: the caller's promise.
        unsafe {
            if self.0.addr() & BORROWED == 0 { self.into_node() } else { self.borrowed().share() }
        }
    }

    /// Shows the node to `work`, and then gives it up.
    #[inline(always)]
    pub(super) unsafe fn lend<R>(self, work: impl FnOnce(NodeRef<'_>) -> R) -> R {
        // SAFETY: the caller's promise.
        unsafe {
            let share = (self.0.addr() & BORROWED == 0).then(|| self.into_node());
            let result = work(self.borrowed());
            // Before the return, which would leak `result` if this panicked.
            drop(share);
            result
        }
    }
}

/// The operands that a constructor's parameters have yet to take. It owns their shares.
#[allow(missing_debug_implementations)]
pub struct Operands<'a>(pub(super) &'a [Operand]);

/// Each method needs an operand to be left.
impl<'a> Operands<'a> {
    #[inline(always)]
    pub(super) unsafe fn next(&mut self) -> Operand {
        // SAFETY: the caller's promise.
        unsafe {
            let first = *self.0.as_ptr();
            self.0 = slice::from_raw_parts(self.0.as_ptr().add(1), self.0.len() - 1);
            first
        }
    }

    /// Takes the next operand if it is a constant.
    #[inline(always)]
    pub(super) unsafe fn constant(&mut self) -> Option<&'a Source> {
        // SAFETY: the caller's promise. The wires outlive their operands.
        unsafe {
            let is_constant = (*self.0.as_ptr()).0.addr() & CONSTANT != 0;
            is_constant.then(|| &*self.next().0.map_addr(|at| at - CONSTANT).cast::<Source>())
        }
    }

    /// Takes the next operand if it is absent.
    #[inline(always)]
    pub(super) unsafe fn skip_absent(&mut self) -> bool {
        // SAFETY: the caller's promise.
        unsafe { (*self.0.as_ptr()).0.is_null().then(|| self.next()).is_some() }
    }
}

impl Drop for Operands<'_> {
    #[cold]
    fn drop(&mut self) {
        for operand in self.0.iter().filter(|it| it.0.addr() & (CONSTANT | BORROWED) == 0) {
            contain(|| drop(NonNull::new(operand.0).map(Node)));
        }
    }
}
