//! The spans of the `tracing` feature. Without it, everything here compiles to nothing.

use crate::ending::Outcome;
use crate::table::Slot;

#[derive(Clone)]
pub(crate) struct Span(#[cfg(feature = "tracing")] tracing::Span);

macro_rules! span {
    ($name:literal, $($fields:tt)*) => {
        Span(
            #[cfg(feature = "tracing")]
            tracing::debug_span!(target: "slotwire", $name, $($fields)*),
        )
    };
}

#[cfg_attr(not(feature = "tracing"), allow(unused_variables))]
impl Span {
    #[inline]
    pub(crate) fn construct<'a>(slot: impl Fn() -> &'a Slot) -> Self {
        span!(
            "construct",
            service = slot().key().type_name(),
            name = slot().key().name(),
            lifetime = %slot().effective.lifetime,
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

    #[inline(always)]
    pub(crate) fn in_scope<R>(&self, work: impl FnOnce() -> R) -> R {
        #[cfg(feature = "tracing")]
        let _entered = self.0.enter();
        work()
    }

    pub(crate) async fn instrument<F: Future>(self, future: F) -> F::Output {
        let mut future = std::pin::pin!(future);
        std::future::poll_fn(|cx| self.in_scope(|| future.as_mut().poll(cx))).await
    }
}
