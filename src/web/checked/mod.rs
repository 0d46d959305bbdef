//! Checks a handler's parameters against a container, without calling it.
//!
//! Generic code cannot ask whether a type is some `Dep<T>`. A macro can, because it expands where
//! the types are known: method lookup tries `Service` for `Parameter<Dep<T>>` before it adds a
//! reference and finds `Other`.

mod inputs;
mod needs;

use crate::{Container, ResolveError};
use needs::{Extractor, Use};
use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;

/// Yields `Ok(handler)` if `container` has every service that the handler extracts, and an
/// [`UnservedHandler`] if not. No constructor runs, and neither does the handler.
///
/// Use it where the routes are put together, so that a missing registration stops the program at
/// start-up.
///
/// | Parameter | Must have |
/// |---|---|
/// | `Dep<T>`, `Named<N, Dep<T>>` | exactly one service |
/// | an `Option` of either | at most one |
/// | `Inject` of those, or with `Arc<T>` or a `Vec` | the same, and `in_arc` for an `Arc` (not checked for a transient) |
/// | `Provide<E>` | the input `E`, which no earlier parameter needs or provides |
///
/// It cannot see into an extractor of your own, or what a handler asks its `Scope` for. The handler
/// must be a function or closure, which one under actix-web's `#[get]` no longer is.
///
/// ```
/// # #[cfg(feature = "axum")] {
/// use axum::{Router, routing::get};
/// use slotwire::axum::{UnservedHandler, checked};
/// use slotwire::{Container, Dep};
///
/// struct Greeting(String);
///
/// async fn greet(greeting: Dep<Greeting>) -> String {
///     greeting.0.clone()
/// }
///
/// fn routes(container: &Container) -> Result<Router, UnservedHandler> {
///     Ok(Router::new().route("/", get(checked!(container, greet)?)))
/// }
///
/// let empty = Container::builder().build().unwrap();
/// assert!(routes(&empty).unwrap_err().to_string().contains("Greeting"));
/// # }
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! __checked {
    ($container:expr, $handler:expr $(,)?) => {
        $crate::__checked!(@each $container, $handler, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    (@each $container:expr, $handler:expr, $($position:tt)*) => {{
        #[allow(unused_imports)]
        use $crate::__checked_support::{Other as _, Service as _};
        let container: &$crate::Container = &$container;
        let handler = $handler;
        let parameters = $crate::__checked_support::Handler::parameters(&handler);
        $crate::__checked_support::conclude(container, handler, [$(parameters.$position.check(container)),*])
    }};
}

/// A handler extracts services that the container cannot give it.
///
/// ```
/// # #[cfg(feature = "axum")] {
/// use slotwire::{Container, Dep, ResolveErrorKind, axum::checked};
///
/// async fn handler(_: Dep<String>, _: Dep<u32>) {}
///
/// let empty = Container::builder().build().unwrap();
/// let unserved = checked!(empty, handler).err().unwrap();
/// assert_eq!(unserved.errors().len(), 2);
/// assert_eq!(unserved.errors()[0].kind(), ResolveErrorKind::NotRegistered);
/// # }
/// ```
pub struct UnservedHandler {
    handler: &'static str,
    errors: Vec<ResolveError>,
    input_mistakes: Vec<String>,
}

impl UnservedHandler {
    /// What each of those parameters would meet in a request. It is empty only if all that is wrong
    /// is a `Provide`, which the message explains.
    pub fn errors(&self) -> &[ResolveError] {
        &self.errors
    }
}

impl fmt::Display for UnservedHandler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the handler `{}` would fail every request:", self.handler)?;
        self.errors.iter().try_for_each(|error| write!(f, "\n  - {error}"))?;
        self.input_mistakes.iter().try_for_each(|mistake| write!(f, "\n  - {mistake}"))
    }
}

// `unwrap` and `main` print errors with `Debug`, and should show the advice too.
impl fmt::Debug for UnservedHandler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for UnservedHandler {}

/// What the macro's expansion calls. Not part of the API.
#[allow(missing_docs, missing_debug_implementations)]
pub mod support {
    use super::*;

    pub struct Parameter<P>(PhantomData<P>);

    pub trait Service {
        fn check(self, container: &Container) -> Use;
    }

    impl<P: Extractor> Service for Parameter<P> {
        fn check(self, container: &Container) -> Use {
            P::check(container)
        }
    }

    pub trait Other: Sized {
        fn check(self, _: &Container) -> Use {
            Use::Unknown
        }
    }

    impl<P> Other for &Parameter<P> {}

    #[diagnostic::on_unimplemented(message = "`{Self}` is not a function of up to 16 parameters")]
    pub trait Handler<A> {
        /// A `Parameter` for each parameter, padded to 16.
        type Parameters;

        fn parameters(&self) -> Self::Parameters;
    }

    macro_rules! handlers {
        ([$($param:ident)*] [$($padding:tt)*]) => {
            impl<F: FnOnce($($param),*) -> R, R, $($param),*> Handler<($($param,)*)> for F {
                type Parameters = ($(Parameter<$param>,)* $(Parameter<$padding>,)*);

                fn parameters(&self) -> Self::Parameters {
                    ($(Parameter::<$param>(PhantomData),)* $(Parameter::<$padding>(PhantomData),)*)
                }
            }
            handlers!(@next [$($param)*] [$($padding)*]);
        };
        (@next [] $padding:tt) => {};
        (@next [$first:ident $($param:ident)*] [$($padding:tt)*]) => {
            handlers!([$($param)*] [() $($padding)*]);
        };
    }

    handlers!([P1 P2 P3 P4 P5 P6 P7 P8 P9 P10 P11 P12 P13 P14 P15 P16] []);

    pub fn conclude<H>(
        container: &Container,
        handler: H,
        uses: [Use; 16],
    ) -> Result<H, UnservedHandler> {
        let input_mistakes = inputs::mistakes(container, &uses);
        let error_of = |parameter| if let Use::Takes(_, error) = parameter { error } else { None };
        let errors: Vec<_> = uses.into_iter().filter_map(error_of).collect();
        match errors.is_empty() && input_mistakes.is_empty() {
            true => Ok(handler),
            false => Err(UnservedHandler { handler: type_name::<H>(), errors, input_mistakes }),
        }
    }
}
