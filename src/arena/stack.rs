//! A closing scope's instances, newest first.
//!
//! 1. With the scope's only handle, the stack has taken its nodes from the block,
//!    so it may release them. Without, they stay there for the last handle, and it only reads.

use super::block::{Block, Guard, Handle, Tenant};
use super::node::{self, CLOSING, Header, Node, NodeRef, Releasing};
use super::once_cell::CellArray;
use super::room::Home;
use crate::key::SlotId;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

/// Dropping one leaks the scope, whose cells may still point to its nodes.
pub(crate) struct Stack<S: Tenant> {
    handle: ManuallyDrop<Handle<S>>,
    top: Option<NonNull<Header>>,
    /// The block's id if the handle is the sole one, and otherwise [`CLOSING`].
    bias: u64,
}

// SAFETY: (1), and instances are `Send + Sync`.
unsafe impl<S: Tenant> Send for Stack<S> {}
// SAFETY: a shared reference reaches only the block.
unsafe impl<S: Tenant> Sync for Stack<S> {}

impl<S: Tenant> Guard<Handle<S>> {
    #[inline(always)]
    pub(crate) fn into_stack(mut self) -> Stack<S> {
        let is_sole = self.is_sole();
        let (top, bias) = match is_sole {
            true => (self.guarded_mut().top.take(), self.0.id),
            false => (self.guarded().top, CLOSING),
        };
        Stack { handle: ManuallyDrop::new(self.unlock()), top, bias }
    }
}

impl<S: Tenant> Stack<S> {
    #[inline(always)]
    pub(crate) fn block(&self) -> &Block<S> {
        &self.handle
    }

    pub(crate) fn share_block(&self) -> (crate::sync::OrderingArc<Block<S>>, u64) {
        self.handle.share_block()
    }

    #[inline(always)]
    pub(crate) fn context(&self) -> Option<&S::Context> {
        self.handle.context()
    }

    /// Lends the instances to `work`. With a sole handle, `Dep`s of them that this thread drops
    /// meanwhile are counted without atomic operations.
    ///
    /// # Panics
    /// If the scope was never open.
    #[inline(always)]
    pub(crate) fn with<'a, R>(&'a mut self, work: impl FnOnce(Top<'_>, &'a S::Context) -> R) -> R {
        // SAFETY: the handle is borrowed.
        let contents = unsafe { self.handle.contents() }.expect("a scope that was open");
        // SAFETY: (1).
        let _releasing = unsafe { Releasing::enter(self.bias) };
        let (top, cells, is_sole) = (&mut self.top, contents.cells(), self.bias != CLOSING);
        work(Top { top, cells, is_sole }, contents.context())
    }

    /// Gives back the instances that have not been released.
    #[inline(always)]
    pub(crate) fn into_guard(self) -> Guard<Handle<S>> {
        let mut guard = Guard::lock(ManuallyDrop::into_inner(self.handle));
        if self.bias != CLOSING {
            guard.guarded_mut().top = self.top;
        }
        guard
    }
}

pub(crate) struct Top<'a> {
    top: &'a mut Option<NonNull<Header>>,
    cells: CellArray<'a>,
    is_sole: bool,
}

impl Top<'_> {
    #[inline(always)]
    pub(crate) fn newest(&self) -> Option<NodeRef<'_>> {
        self.top.map(|node| NodeRef(node, PhantomData))
    }

    #[inline(always)]
    pub(crate) fn share_newest(&self) -> Option<Node> {
        let node = self.newest()?;
        // SAFETY: a sole handle has the plain counts. A `Top` cannot leave its thread.
        Some(if self.is_sole { unsafe { node.share_plainly() } } else { node.share() })
    }

    /// Moves past instances until one has finalizers, and with `is_finalized` past the newest
    /// regardless. With a sole handle each is dropped, now or by its last share. If that `Drop`
    /// panics, the stack has still moved on, and `dropping` names it.
    #[inline(always)]
    pub(crate) fn pop_until_due(&mut self, is_finalized: bool, dropping: &mut SlotId) {
        // SAFETY: (1). Once its cell is empty, a share of a node can only be made from another.
        // Nobody can take the room before its instance has been dropped, as that needs a handle.
        unsafe {
            let (is_sole, cells) = (self.is_sole, self.cells);
            let mut next = self.top.filter(|node| is_finalized || !(*node.as_ptr()).has_finalizers);
            while let Some(node) = next {
                let header = node.as_ptr();
                next = (*header).next;
                *self.top = next;
                *dropping = (*header).slot;
                if !is_sole {
                    std::hint::cold_path();
                } else if (*header).home != Home::Block || node::has_shares(node) {
                    cells.at((*header).cell).clear(None);
                    node::disown(node);
                } else {
                    cells.at((*header).cell).clear(Some(node));
                    ((*header).drop)((*header).value);
                }
                next = next.filter(|node| !(*node.as_ptr()).has_finalizers);
            }
        }
    }
}
