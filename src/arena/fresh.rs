//! An instance that has just been made, and the forms that it can be put in before anyone sees it.
//!
//! 1. A `Fresh` is the only share of a lone node that has no loans.
//! 2. A node that may be packed has at least [`PACKED`] bytes after its header.

use super::dep::Dep;
use super::node::{
    Header, IN_ARC, INDIRECT, Indirect, Kind, Label, Node, SHARE, Vacated, View, drop_of, payload,
};
use super::room;
use super::shape::Shape;
use super::spares;
use crate::key::SlotId;
use std::any::TypeId;
use std::mem;
use std::ptr::{self, NonNull};
use std::sync::Arc;

/// A view, and the largest holder: a `Dep` of a trait object.
pub(super) const PACKED: usize = size_of::<Indirect<Dep<dyn Send>>>();

impl Kind {
    /// A `T` in the node itself.
    pub(super) const fn of<T: Send + Sync + 'static>() -> &'static Self {
        const { &Self { drop: drop_of::<T>(), shape: Some(Shape::of::<T>()) } }
    }
}

pub(crate) struct Fresh(pub(super) Node);

impl Fresh {
    #[inline]
    pub(crate) fn new<T: Send + Sync + 'static>(value: T) -> Self {
        let size = if size_of::<T>() > PACKED { size_of::<T>() } else { PACKED };
        let room = room::lone(&Header::extent(0, size, align_of::<T>()));
        // SAFETY: the room is new, and fits a `T`. The value is moved there.
        unsafe {
            let node = Header::write(room, &Label::new(Kind::of::<T>(), 0, 0), SHARE);
            ptr::copy_nonoverlapping(&value, payload(node).cast(), 1);
            mem::forget(value);
            Self(Node(node))
        }
    }

    /// # Panics
    /// If this is not a value of the type that `pack` takes.
    pub(crate) fn packed(self, pack: &Pack) -> Self {
        let node = self.0.as_ref();
        assert!(!node.has(INDIRECT) && node.shape().id() == pack.from.id());
        let vacated = Vacated(self.0.into_raw());
        // SAFETY: (1), (2), and the check.
        unsafe { (pack.run)(vacated.0) };
        Self(Node(mem::ManuallyDrop::new(vacated).0))
    }

    #[inline]
    pub(crate) fn into_node(self, slot: SlotId) -> Node {
        // SAFETY: (1).
        unsafe { (*self.0.0.as_ptr()).label.slot = slot };
        self.0
    }
}

impl<T: Send + Sync + 'static> Dep<T> {
    /// Wraps a value that no container manages, to call a constructor by hand in a unit test.
    pub fn new(value: T) -> Self {
        Self::from_node(Fresh::new(value).0)
    }
}

impl<T: ?Sized + Send + Sync + 'static> From<Arc<T>> for Dep<T> {
    fn from(value: Arc<T>) -> Self {
        Self::from_node(Fresh::new(value).packed(Pack::pointee::<Arc<T>, T>()).0)
    }
}

/// The instance of this slot cannot be moved out of its node, because something else holds it.
#[derive(Debug)]
pub(crate) struct NotOwned(pub(crate) SlotId);

impl std::fmt::Display for NotOwned {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the instance has another owner")
    }
}

impl std::error::Error for NotOwned {}

impl Node {
    /// Moves the instance out, if it is a `T` and this is all that holds it.
    #[inline]
    pub(crate) fn into_value<T: 'static>(self) -> Result<T, NotOwned> {
        let node = self.as_ref();
        let (refusal, is_in_arc) = (NotOwned(node.slot()), node.has(IN_ARC));
        let is_movable = node.has(super::node::LONE) && (is_in_arc || !node.has(INDIRECT));
        if !is_movable || !self.is_unique() || !node.is::<T>() {
            return Err(refusal);
        }
        let vacated = Vacated(self.into_raw());
        let place = payload(vacated.0);
        // SAFETY: the only share of a node that nobody lends is as good as a `Fresh`.
        unsafe {
            match is_in_arc {
                false => Ok(place.cast::<T>().read()),
                true => {
                    Arc::into_inner(place.cast::<Indirect<Arc<T>>>().read().holder).ok_or(refusal)
                }
            }
        }
    }
}

/// A change of form that a new instance goes through before anyone sees it.
pub(crate) struct Pack {
    pub(super) from: &'static Shape,
    pub(super) to: &'static Shape,
    /// Takes a node as in (2) that holds a `from` itself. If it panics, the node holds nothing.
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
                let arc: Arc<T> = payload(node).cast::<P>().read().into();
                hold(node, NonNull::from(&*arc), arc, const { &holding::<Arc<T>, T>() }, IN_ARC);
            }
        }
        const { &Self { from: Shape::of::<P>(), to: Shape::of::<T>(), run: run::<P, T> } }
    }

    /// Shows a `Dep<T>` as the `T`.
    pub(crate) const fn dep<T: ?Sized + Send + Sync + 'static>() -> &'static Self {
        unsafe fn run<T: ?Sized + Send + Sync + 'static>(node: NonNull<Header>) {
            // SAFETY: the `Dep` is moved out and back in, and keeps what it points to alive.
            unsafe {
                let dep = payload(node).cast::<Dep<T>>().read();
                hold(node, dep.value, dep, const { &holding::<Dep<T>, T>() }, 0);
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

const fn holding<H, T: ?Sized + 'static>() -> Kind {
    Kind { drop: drop_of::<Indirect<H>>(), shape: Some(Shape::of::<T>()) }
}

/// # Safety
/// The caller owns `node`, which is as in (2) and holds nothing. `holder` keeps `value` alive, and
/// `kind` is for the two. `T` is `Send + Sync`.
#[inline]
unsafe fn hold<T: ?Sized, H>(
    node: NonNull<Header>,
    value: NonNull<T>,
    holder: H,
    kind: &'static Kind,
    flags: u8,
) {
    const { assert!(size_of::<Indirect<H>>() <= PACKED && size_of::<&T>() <= size_of::<View>()) };
    let place = payload(node).cast::<Indirect<H>>();
    // SAFETY: the caller's promise. Both fit, as just checked.
    unsafe {
        place.cast::<NonNull<T>>().write(value);
        (&raw mut (*place).holder).write(holder);
        (*node.as_ptr()).label.kind = kind;
        (*node.as_ptr()).label.flags |= INDIRECT | flags;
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
        ptr::copy_nonoverlapping(payload(node).cast::<T>(), data, 1);
        let kind = const { &Kind { drop: drop_arc::<T>, shape: Some(Shape::of::<T>()) } };
        hold(node, NonNull::new_unchecked(data), Arc::from_raw(data), kind, IN_ARC);
    }
}

/// # Safety
/// `place` holds an `Indirect<Arc<T>>`, which is not used again.
unsafe fn drop_arc<T>(place: *mut u8) {
    // SAFETY: the caller's promise. `get_mut` finds any other `Arc` or `Weak`.
    unsafe {
        let mut arc = place.cast::<Indirect<Arc<T>>>().read().holder;
        if let Some(words) = const { spares::words_of::<T>() }
            && Arc::strong_count(&arc) == 1
            && Arc::get_mut(&mut arc).is_some()
        {
            spares::empty_arc(Arc::into_raw(arc).cast_mut().cast(), words, drop_of::<T>());
        }
    }
}
