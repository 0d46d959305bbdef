//! Showing a service as a trait object.

use std::fmt;
use std::sync::Arc;

/// Proof that a `T` can be used as an `I`. Made by [`interface!`](crate::interface).
///
/// ```
/// use slotwire::{Interface, interface};
/// use std::fmt::Debug;
///
/// let proof: Interface<u8, dyn Debug + Send + Sync> = interface!(dyn Debug + Send + Sync);
/// ```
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
///
/// ```
/// trait Clock: Send + Sync {
///     fn now(&self) -> u64;
/// }
///
/// struct Frozen;
///
/// impl Clock for Frozen {
///     fn now(&self) -> u64 {
///         0
///     }
/// }
///
/// # let mut services = slotwire::Container::builder();
/// services.value(Frozen).provides(slotwire::interface!(dyn Clock));
/// assert_eq!(services.build()?.resolve::<dyn Clock>()?.now(), 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[macro_export]
macro_rules! interface {
    ($interface:ty $(,)?) => {
        $crate::Interface::<_, $interface>::__new(|service| service, |service| service)
    };
}
