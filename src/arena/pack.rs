//! The forms that a new instance can be put in: an `Arc`, or what a pointer points to.

use super::node::{DropFn, ELSEWHERE, Header, View, drop_of, erase};
use super::pointers::Dep;
use super::room::Extent;
use super::shape::Shape;
use super::spares;
use std::any::TypeId;
use std::ptr::{self, NonNull};
use std::sync::Arc;

/// A change of form that a new instance goes through before anyone sees it.
pub(crate) struct Pack {
    pub(super) from: &'static Shape,
    pub(super) to: &'static Shape,
    /// Takes a node that holds a `from` inline. If it panics, the node holds nothing.
    pub(super) run: unsafe fn(NonNull<Header>),
}

impl Pack {
    /// Moves a `T` into an `Arc`.
    pub(crate) const fn arc<T: Send + Sync + 'static>() -> &'static Self {
        const { &Self { from: Shape::of::<T>(), to: Shape::of::<T>(), run: move_into_arc::<T> } }
    }

    /// Turns a `Box<T>`, an `Arc<T>` or the like into the `T`, kept in an `Arc`.
    pub(crate) const fn pointee<P, T>() -> &'static Self
    where
        P: Into<Arc<T>> + 'static,
        T: ?Sized + Send + Sync + 'static,
    {
        unsafe fn run<P: Into<Arc<T>> + 'static, T: ?Sized + 'static>(node: NonNull<Header>) {
            // SAFETY: the pointer is moved out. Either way the node ends up with a `T`.
            unsafe {
                if TypeId::of::<P>() == TypeId::of::<T>() {
                    return move_into_arc::<P>(node);
                }
                let arc = (*node.as_ptr()).value.cast::<P>().read().into();
                put_arc(node, arc, drop_of::<Arc<T>>());
            }
        }
        const { &Self { from: Shape::of::<P>(), to: Shape::of::<T>(), run: run::<P, T> } }
    }

    /// Shows a `Dep<T>` as the `T`.
    pub(crate) const fn dep<T: ?Sized + Send + Sync + 'static>() -> &'static Self {
        unsafe fn run<T: ?Sized + Send + Sync + 'static>(node: NonNull<Header>) {
            let header = node.as_ptr();
            // SAFETY: the `Dep` stays in the node, and keeps what it points to alive.
            unsafe {
                let view: View = erase((*(*header).value.cast::<Dep<T>>()).value);
                ((*header).view, (*header).shape) = (view, Shape::of::<T>());
                (*header).arc = ELSEWHERE;
            }
        }
        const { &Self { from: Shape::of::<Dep<T>>(), to: Shape::of::<T>(), run: run::<T> } }
    }

    pub(crate) fn takes(&self) -> &'static Shape {
        self.from
    }

    pub(crate) fn gives(&self) -> &'static Shape {
        self.to
    }
}

/// # Safety
/// The caller owns `node`, which holds no value. `T` is `Send + Sync`, and `drop` drops its `Arc`.
#[inline(always)]
unsafe fn put_arc<T: ?Sized + 'static>(node: NonNull<Header>, arc: Arc<T>, drop: DropFn) {
    let (header, place) = (node.as_ptr(), const { &Extent::of::<Arc<T>>() }.payload(node));
    // SAFETY: every room fits a wide pointer. The `Arc` there keeps the view valid.
    unsafe {
        ((*header).view, (*header).shape) = (erase(NonNull::from(&*arc)), Shape::of::<T>());
        ((*header).value, (*header).arc, (*header).drop) = (place, place, drop);
        place.cast::<Arc<T>>().write(arc);
    }
}

/// # Safety
/// As for [`Pack::run`], with a `T` that is `Send + Sync`.
unsafe fn move_into_arc<T: 'static>(node: NonNull<Header>) {
    // SAFETY: the value is moved, not duplicated, into the only pointer to memory of its layout.
    unsafe {
        let data = match const { spares::words_of::<T>() } {
            Some(words) => spares::take_arc(words).cast::<T>(),
            None => Arc::into_raw(Arc::<T>::new_uninit()).cast_mut().cast(),
        };
        ptr::copy_nonoverlapping((*node.as_ptr()).value.cast::<T>(), data, 1);
        put_arc(node, Arc::from_raw(data), drop_arc::<T>);
    }
}

/// # Safety
/// `place` holds an `Arc<T>`, which is not used again.
unsafe fn drop_arc<T>(place: *mut u8) {
    // SAFETY: the caller's promise. `get_mut` finds any other `Arc` or `Weak`.
    unsafe {
        let mut arc = place.cast::<Arc<T>>().read();
        if let Some(words) = const { spares::words_of::<T>() }
            && Arc::strong_count(&arc) == 1
            && Arc::get_mut(&mut arc).is_some()
        {
            spares::empty_arc(Arc::into_raw(arc).cast_mut().cast(), words, drop_of::<T>());
        }
    }
}
