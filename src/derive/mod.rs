//! The `derive` feature: structs that describe their own registration.

mod dispose;
#[doc(hidden)]
pub mod support;

pub use dispose::{AsyncDispose, Dispose};

use crate::register::{Builder, Registration};

/// Lets [`Builder::add`] register a struct whose fields are its [parameters](crate::Param).
///
/// ```
/// use slotwire::{Container, Dep, Service};
/// use std::sync::atomic::AtomicU64;
///
/// struct Db;
/// trait Orders: Send + Sync {}
///
/// #[derive(Service)]
/// #[service(scoped, provides = dyn Orders)]
/// struct SqlOrders {
///     primary: Dep<Db>,
///     #[service(name = "replica")]
///     replica: Option<Dep<Db>>,
///     #[service(default)]
///     placed: AtomicU64,
/// }
///
/// impl Orders for SqlOrders {}
///
/// let mut services = Container::builder();
/// services.value(Db);
/// services.add::<SqlOrders>();
/// let container = services.build()?;
///
/// container.scope().get::<dyn Orders>()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// The struct may be a tuple or a unit, have any number of fields, and be generic over constants and
/// `Send + Sync + 'static` types. If it implements [`Dispose`] or [`AsyncDispose`], that becomes its
/// finalizer. For construction that can fail or awaits, write a constructor instead.
///
/// # Attributes
///
/// | `#[service(...)]` on the struct | Meaning |
/// |---|---|
/// | `singleton`, `scoped` or `transient` | Its lifetime. One is required |
/// | `provides = dyn Trait` | As [`Registration::provides`]. May be repeated |
/// | `name = "text"` | As [`Registration::named`] |
/// | `allow_captive` | Leaves a singleton's [captive dependencies](#captive-dependencies) to `build` |
/// | `crate = path` | Where to find slotwire, if it is renamed or re-exported |
///
/// | `#[service(...)]` on a field | Meaning |
/// |---|---|
/// | `name = "text"` | Asks for the service with that name. A `&str` constant also works |
/// | `clone` | Holds a clone of the service of this type, as with [`cloning`](crate::cloning). May have a `name` |
/// | `default` | Not injected, but set to `Default::default()` |
/// | `default = expression` | Not injected, but evaluated for each instance |
///
/// # Captive dependencies
///
/// A derived singleton that holds a derived scoped or transient service does not compile.
///
/// ```compile_fail,E0277
/// # use slotwire::{Dep, Service};
/// #[derive(Service)]
/// #[service(scoped)]
/// struct Session;
///
/// #[derive(Service)]
/// #[service(singleton)]
/// struct Mailer(Dep<Session>);
/// ```
///
/// Under [`Rules::Elevate`](crate::Rules::Elevate), or when the held type is registered by hand
/// with another lifetime, turn the check off. `build` still makes its own.
///
/// ```
/// # use slotwire::{Dep, Service};
/// #[derive(Service)]
/// #[service(scoped)]
/// struct Session;
///
/// #[derive(Service)]
/// #[service(singleton, allow_captive)]
/// struct Mailer(Dep<Session>);
/// ```
///
/// The check sees through `Dep`, `Arc`, `Owned`, `Lazy`, `Option`, `Vec`, `BTreeMap`, `Named`,
/// type aliases, a `clone` field, a field that is a tuple, and a [`FromParam`](crate::FromParam)
/// type with one source. A [`Factory`](crate::Factory) holds no instance, so it passes. These are
/// found only by `build`:
///
/// - a service that is not derived, or is held as a trait object;
/// - a service that is a type parameter, as in `Dep<T>`. `Dep<Repository<T>>` is checked;
/// - a member of a tuple that is behind an alias, a `Named` or a `FromParam` type;
/// - a `Factory` of something that needs a scope, and all that only
///   [`Rules::Strict`](crate::Rules::Strict) forbids.
pub use slotwire_macros::Service;

/// A struct that [`Builder::add`] can register. Implement it with
/// [`#[derive(Service)]`](derive@crate::Service), never by hand.
///
/// ```
/// use slotwire::{Builder, Service};
///
/// fn add_default<T: Service>(services: &mut Builder) {
///     services.add::<T>().as_default();
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be added, because it does not derive `Service`",
    label = "expected a struct with `#[derive(Service)]`",
    note = "to register any other type, give its constructor to `singleton`, `scoped` or `transient`"
)]
pub trait Service: Sized + Send + Sync + 'static {
    #[doc(hidden)]
    #[track_caller]
    fn __register(services: &mut Builder) -> Registration<'_, Self>;
}

impl Builder {
    /// Registers a struct that [derives `Service`](derive@crate::Service), as its attributes say.
    #[track_caller]
    pub fn add<T: Service>(&mut self) -> Registration<'_, T> {
        T::__register(self)
    }
}
