//! A trait object as a view of its service, with no node of its own.

use super::node::NodeRef;
use super::shape::Shape;
use std::mem;
use std::ptr::NonNull;
use std::sync::Arc;

/// Shows a service as a trait object.
#[derive(Clone, Copy)]
pub(crate) struct Cast {
    pub(super) from: &'static Shape,
    pub(super) to: &'static Shape,
    /// A `fn(&T) -> &I`, and a `fn(Arc<T>) -> Arc<I>`.
    functions: [fn(); 2],
    /// A [`Caller`] for each of those, which gives a `NonNull<I>` or an `Arc<I>`.
    callers: [fn(); 2],
}

/// Calls one of a cast's functions on a node.
type Caller<R> = unsafe fn(NodeRef<'_>, fn()) -> R;

impl Cast {
    pub(crate) fn new<T: ?Sized + 'static, I: ?Sized + 'static>(
        view: fn(&T) -> &I,
        arc: fn(Arc<T>) -> Arc<I>,
    ) -> Self {
        // SAFETY: each function is only called after it has been given its type back. `view` and
        // `arc` below promise the rest.
        unsafe {
            Self {
                from: Shape::of::<T>(),
                to: Shape::of::<I>(),
                functions: [
                    mem::transmute::<fn(&T) -> &I, fn()>(view),
                    mem::transmute::<fn(Arc<T>) -> Arc<I>, fn()>(arc),
                ],
                callers: [
                    mem::transmute::<Caller<NonNull<I>>, fn()>(|node, cast| {
                        mem::transmute::<fn(), fn(&T) -> &I>(cast)(node.view::<T>().as_ref()).into()
                    }),
                    mem::transmute::<Caller<Arc<I>>, fn()>(|node, cast| {
                        mem::transmute::<fn(), fn(Arc<T>) -> Arc<I>>(cast)(node.clone_arc())
                    }),
                ],
            }
        }
    }

    /// # Safety
    /// This casts from the node's type to `I`.
    #[inline]
    pub(super) unsafe fn view<I: ?Sized>(&self, node: NodeRef<'_>) -> NonNull<I> {
        // SAFETY: the caller's promise.
        unsafe {
            mem::transmute::<fn(), Caller<NonNull<I>>>(self.callers[0])(node, self.functions[0])
        }
    }

    /// # Safety
    /// As for [`view`](Self::view).
    #[inline]
    pub(super) unsafe fn arc<I: ?Sized>(&self, node: NodeRef<'_>) -> Arc<I> {
        // SAFETY: the caller's promise.
        unsafe { mem::transmute::<fn(), Caller<Arc<I>>>(self.callers[1])(node, self.functions[1]) }
    }
}
