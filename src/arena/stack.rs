//! A closing scope's instances, newest first.
//!
//! 1. With `is_sole`, the stack has the scope's only handle and has taken its nodes from the books,
//!    so it may release them. Without, they stay there for the last handle, and it only reads.

use super::block::{Block, Guard, Handle, Tenant};
use super::cells::Contents;
use super::node::{self, Header, NOT_RELEASING, Node, NodeRef};
use super::room::{Home, Room};
use crate::sync::Ordering;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

/// Dropping one leaks the scope, whose cells may still point to its nodes.
pub(crate) struct Stack<S: Tenant> {
    handle: ManuallyDrop<Handle<S>>,
    top: Option<NonNull<Header>>,
    is_sole: bool,
}

// SAFETY: (1), and instances are `Send + Sync`.
unsafe impl<S: Tenant> Send for Stack<S> {}
// SAFETY: a shared reference reaches only the block.
unsafe impl<S: Tenant> Sync for Stack<S> {}

impl<S: Tenant> Guard<Handle<S>> {
    #[inline(always)]
    pub(crate) fn into_stack(mut self) -> Stack<S> {
        let is_sole = self.is_sole();
        let top = if is_sole { self.books_mut().top.take() } else { self.books().top };
        Stack { handle: ManuallyDrop::new(self.unlock()), top, is_sole }
    }
}

impl<S: Tenant> Stack<S> {
    #[inline(always)]
    pub(crate) fn block(&self) -> &Block<S> {
        &self.handle
    }

    pub(crate) fn share_block(&self) -> (crate::sync::OrderingArc<Block<S>>, u64) {
        (self.handle.share_block(), self.handle.epoch())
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
    pub(crate) fn with<'a, R>(
        &'a mut self,
        work: impl FnOnce(Top<'_, S>, &'a S::Context) -> R,
    ) -> R {
        struct Restore(u64);
        impl Drop for Restore {
            #[inline(always)]
            fn drop(&mut self) {
                node::replace_releasing(self.0);
            }
        }
        // SAFETY: the handle is borrowed.
        let contents = unsafe { self.handle.contents() }.expect("a scope that was open");
        let bias = if self.is_sole { self.handle.id } else { NOT_RELEASING };
        let _restore = Restore(node::replace_releasing(bias));
        work(Top { top: &mut self.top, contents, is_sole: self.is_sole }, contents.context())
    }

    /// Gives back the instances that have not been released.
    #[inline(always)]
    pub(crate) fn into_guard(self) -> Guard<Handle<S>> {
        let mut guard = Guard::new(ManuallyDrop::into_inner(self.handle));
        if self.is_sole {
            guard.books_mut().top = self.top;
        }
        guard
    }
}

pub(crate) struct Top<'a, S: Tenant> {
    top: &'a mut Option<NonNull<Header>>,
    contents: &'a Contents<S>,
    is_sole: bool,
}

impl<S: Tenant> Top<'_, S> {
    #[inline(always)]
    pub(crate) fn newest(&self) -> Option<NodeRef<'_>> {
        self.top.map(|node| NodeRef(node, PhantomData))
    }

    #[inline(always)]
    pub(crate) fn share_newest(&self) -> Option<Node> {
        // SAFETY: a sole handle has the plain counts. A `Top` cannot leave its thread.
        self.newest()
            .map(|node| if self.is_sole { unsafe { node.share_plainly() } } else { node.share() })
    }

    /// Moves past the newest instance. With a sole handle, it is dropped, now or by its last share.
    /// If that `Drop` panics, the stack has still moved on.
    #[inline(always)]
    pub(crate) fn pop(&mut self) {
        let Some(node) = *self.top else { return };
        let header = node.as_ptr();
        // SAFETY: (1). Once its cell is empty, a share of a node can only be made from another.
        // Nobody can take the room before its instance has been dropped, as that needs a handle.
        unsafe {
            *self.top = (*header).next;
            if !self.is_sole {
                return;
            }
            let cell = self.contents.cell((*header).cell);
            cell.node.store(ptr::null_mut(), Ordering::Relaxed);
            if node::has_shares(node) || (*header).home != Home::Block {
                std::hint::cold_path();
                return node::disown(node);
            }
            // A cell has a second room only if a value was provided over an inherited one.
            drop(cell.room.replace(Some(Room(node))));
            ((*header).drop)((*header).value);
        }
    }
}
