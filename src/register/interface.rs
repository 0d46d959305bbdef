//! Showing a service as a trait object.

use std::fmt;
use std::sync::Arc;

/// Proof that a `T` can be used as an `I`. Made by [`interface!`](crate::interface).
pub struct Interface<T: ?Sized, I: ?Sized> {
    pub(super) cast_ref: fn(&T) -> &I,
    pub(super) cast_arc: fn(Arc<T>) -> Arc<I>,
}

impl<T: ?Sized, I: ?Sized> Interface<T, I> {
    #[doc(hidden)]
    pub fn __new(cast_ref: fn(&T) -> &I, cast_arc: fn(Arc<T>) -> Arc<I>) -> Self {
        Self { cast_ref, cast_arc }
    }
}

impl<T: ?Sized, I: ?Sized> fmt::Debug for Interface<T, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Interface({})", std::any::type_name::<I>())
    }
}

/// Names the trait object that a service [`provides`](crate::Registration::provides).
///
/// The trait needs `Send + Sync` as supertraits, or in the type: `dyn Trait + Send + Sync`.
#[macro_export]
macro_rules! interface {
    ($interface:ty $(,)?) => {
        $crate::Interface::<_, $interface>::__new(|service| service, |service| service)
    };
}
