//! The spans of the `tracing` feature. Without it, everything here compiles to nothing.
//!
//! A subscriber is user code. Its panics are caught, so that it can neither skip nor repeat work.

use crate::ending::Outcome;
#[cfg(feature = "tracing")]
use crate::error::{attempt, contain};
use crate::key::{Key, Lifetime};

#[derive(Default)]
pub(crate) struct Span(#[cfg(feature = "tracing")] Option<tracing::Span>);

macro_rules! span {
    ($name:literal, $($fields:tt)*) => {
        span!(DEBUG: $name, $($fields)*)
    };
    ($level:ident: $name:literal, $($fields:tt)*) => {
        Span(
            #[cfg(feature = "tracing")]
            attempt(|| tracing::span!(target: "slotwire", tracing::Level::$level, $name, $($fields)*))
                .filter(|span| !span.is_disabled()),
        )
    };
}

#[cfg_attr(not(feature = "tracing"), allow(unused_variables))]
impl Span {
    #[inline(always)]
    pub(crate) fn construct<'a>(service: impl Fn() -> (&'a Key, Lifetime)) -> Self {
        span!(
            "construct",
            service = service().0.type_name(),
            name = service().0.name(),
            lifetime = %service().1,
        )
    }

    /// `what` is "scope", "container" or "version".
    #[inline]
    pub(crate) fn close(what: &'static str, outcome: Outcome) -> Self {
        span!("close", what, ?outcome)
    }

    #[inline]
    pub(crate) fn swap(values: usize, checked: bool) -> Self {
        span!("swap", values, checked)
    }

    pub(crate) fn job(key: &Key) -> Self {
        span!(INFO: "job", name = key.name())
    }

    pub(crate) fn worker(key: &Key) -> Self {
        span!(INFO: "worker", name = key.name())
    }

    /// If this span is not wanted, stands in the caller's, for work that may go on elsewhere.
    #[inline]
    pub(crate) fn or_current(&mut self) {
        #[cfg(feature = "tracing")]
        if self.0.is_none() {
            self.0 = attempt(tracing::Span::current).filter(|span| !span.is_disabled());
        }
    }

    pub(crate) fn duplicate(&self) -> Self {
        Self(
            #[cfg(feature = "tracing")]
            attempt(|| self.0.clone()).flatten(),
        )
    }

    #[inline(always)]
    pub(crate) fn in_scope<R>(&self, work: impl FnOnce() -> R) -> R {
        #[cfg(feature = "tracing")]
        let _entered = self.0.as_ref().map(|span| Entered(attempt(|| span.enter())));
        work()
    }

    pub(crate) async fn instrument<F: Future>(self, future: F) -> F::Output {
        let mut future = std::pin::pin!(future);
        std::future::poll_fn(|cx| self.in_scope(|| future.as_mut().poll(cx))).await
    }
}

/// A span that is made on first use.
#[derive(Default)]
pub(crate) struct LateSpan {
    span: Span,
    #[cfg(feature = "tracing")]
    is_made: bool,
}

impl LateSpan {
    #[inline(always)]
    #[cfg_attr(not(feature = "tracing"), allow(unused_variables))]
    pub(crate) fn get_or_make(&mut self, make: impl FnOnce() -> Span) -> &mut Span {
        #[cfg(feature = "tracing")]
        if !std::mem::replace(&mut self.is_made, true) {
            self.span = make();
        }
        &mut self.span
    }
}

/// Logs a step in the life of an application.
#[cfg_attr(not(feature = "tracing"), allow(unused_variables))]
pub(crate) fn step(what: impl std::fmt::Display) {
    #[cfg(feature = "tracing")]
    contain(|| tracing::info!(target: "slotwire", "{what}"));
}

#[cfg(feature = "tracing")]
impl Drop for Span {
    #[inline]
    fn drop(&mut self) {
        if let Some(span) = self.0.take() {
            contain(|| drop(span));
        }
    }
}

#[cfg(feature = "tracing")]
struct Entered<'a>(Option<tracing::span::Entered<'a>>);

#[cfg(feature = "tracing")]
impl Drop for Entered<'_> {
    fn drop(&mut self) {
        contain(|| drop(self.0.take()));
    }
}
