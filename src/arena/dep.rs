//! The two pointers through which users reach a service.
//!
//! 1. `value` is borrowed from the instance that `owner` keeps alive. A `Ref` without an owner
//!    borrows from one that stays alive for `'a`.

use super::node::{Node, NodeRef};
use super::shape::Shape;
use std::any::{TypeId, type_name};
use std::fmt;
use std::marker::PhantomData;
use std::mem::offset_of;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

/// Owns a share of a service. This is what services keep in their fields.
///
/// A `Dep` keeps the instance's memory valid, and delays its `Drop`. It does not delay the
/// finalizer, which runs when the scope or container closes.
///
/// ```
/// use slotwire::Dep;
///
/// struct Config { retries: u8 }
/// struct Client { config: Dep<Config> }
///
/// # let mut services = slotwire::Container::builder();
/// services.value(Config { retries: 3 });
/// services.singleton(|config| Client { config });
/// let client: Dep<Client> = services.build()?.resolve()?;
/// assert_eq!(client.config.retries, 3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Dep<T: ?Sized> {
    pub(super) owner: Node,
    pub(super) value: NonNull<T>,
}

/// Borrows a service from a scope or container.
///
/// It counts no reference, unless the service is a transient or a swap could take it away.
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.scoped(|| vec![1, 2, 3]);
/// let container = services.build()?;
/// let scope = container.scope();
/// let numbers = scope.get::<Vec<i32>>()?;
/// assert_eq!(numbers.len(), 3);
/// scope.close()?; // The borrow has ended with its last use.
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
// No `Drop` impl, so the borrow ends at the last use.
pub struct Ref<'a, T: ?Sized> {
    value: NonNull<T>,
    _owner: Option<Node>,
    _borrow: PhantomData<&'a T>,
}

// SAFETY: these act as `Arc<T>` does (1).
unsafe impl<T: ?Sized + Send + Sync> Send for Dep<T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Send + Sync> Sync for Dep<T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Send + Sync> Send for Ref<'_, T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Send + Sync> Sync for Ref<'_, T> {}

impl Shape {
    #[inline]
    pub(crate) const fn of<T: ?Sized + 'static>() -> &'static Self {
        const {
            &Self {
                id: TypeId::of::<T>(),
                arc_id: TypeId::of::<Arc<T>>(),
                dep_id: TypeId::of::<Dep<T>>(),
                dep_offsets: (offset_of!(Dep<T>, owner) as u8, offset_of!(Dep<T>, value) as u8),
                name: type_name::<T>,
            }
        }
    }
}

impl<T: ?Sized> Dep<T> {
    /// Whether both point to the same instance.
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        std::ptr::addr_eq(this.value.as_ptr(), other.value.as_ptr())
    }
}

impl<T: ?Sized + 'static> Dep<T> {
    /// # Panics
    /// If the instance is not a `T`.
    #[inline]
    pub(crate) fn from_node(owner: Node) -> Self {
        let value = NonNull::from(owner.as_ref().value::<T>());
        Self { owner, value }
    }

    /// The same share, pointing to what `cast` finds in the instance.
    #[inline]
    pub(crate) fn map<I: ?Sized>(self, cast: fn(&T) -> &I) -> Dep<I> {
        Dep { value: NonNull::from(cast(&self)), owner: self.owner }
    }
}

impl<'a, T: ?Sized + 'static> Ref<'a, T> {
    /// # Safety
    /// The instance is a `T`.
    #[inline]
    pub(super) unsafe fn borrowed_unchecked(node: NodeRef<'a>) -> Self {
        Self {
            // SAFETY: the caller's promise.
            value: unsafe { node.view() },
            _owner: None,
            _borrow: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn borrowed(node: NodeRef<'a>) -> Self {
        Self { value: NonNull::from(node.value::<T>()), _owner: None, _borrow: PhantomData }
    }

    #[inline]
    pub(crate) fn counted(node: Node) -> Self {
        let Dep { value, owner } = Dep::from_node(node);
        Self { value, _owner: Some(owner), _borrow: PhantomData }
    }
}

impl<T: ?Sized> Clone for Dep<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self { value: self.value, owner: self.owner.clone() }
    }
}

macro_rules! act_as_a_pointer {
    ($pointer:ty) => {
        impl<T: ?Sized> Deref for $pointer {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                // SAFETY: (1).
                unsafe { self.value.as_ref() }
            }
        }

        impl<T: ?Sized> AsRef<T> for $pointer {
            fn as_ref(&self) -> &T {
                self
            }
        }

        impl<T: ?Sized + fmt::Debug> fmt::Debug for $pointer {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                T::fmt(self, f)
            }
        }

        impl<T: ?Sized + fmt::Display> fmt::Display for $pointer {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                T::fmt(self, f)
            }
        }

        impl<T: ?Sized + std::panic::RefUnwindSafe> std::panic::UnwindSafe for $pointer {}
        impl<T: ?Sized + std::panic::RefUnwindSafe> std::panic::RefUnwindSafe for $pointer {}
    };
}

act_as_a_pointer!(Dep<T>);
act_as_a_pointer!(Ref<'_, T>);
