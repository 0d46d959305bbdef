//! The probes by which derived code finds `Dispose` and `AsyncDispose`.

use super::Probe;
use crate::derive::{AsyncDispose, Dispose};
use crate::register::Registration;

/// A place for a generic struct to show that no impl escapes the probes. It is never called.
///
/// A probe of `Buffer<T>` misses an impl that covers only some `T`. A probe of `Buffer<_>` finds
/// it, and then fails to compile when `_` is said to be `T`.
pub trait DisposeCheck {
    fn check();
}

#[diagnostic::on_unimplemented(
    message = "only `{Self}` would be disposed of, not every `{Service}`",
    label = "the `Dispose` or `AsyncDispose` impl is narrower than this struct",
    note = "implement the trait for every `{Service}`, or call `.finalizer_with(...)` on what `add` returns"
)]
pub trait Covers<Service> {}

impl<T> Covers<T> for T {}

impl<T> Probe<T> {
    pub fn covers<Service>(&self)
    where
        T: Covers<Service>,
    {
    }
}

pub trait WithDispose<T: Dispose> {
    fn __find_dispose(&self) -> &Self {
        self
    }

    fn __add_dispose<'b>(&self, service: Registration<'b, T>) -> Registration<'b, T>
    where
        T: Send + Sync + 'static,
    {
        service.finalizer_with(T::dispose)
    }
}

impl<T: Dispose> WithDispose<T> for Probe<T> {}

pub trait WithoutDispose<T> {
    fn __find_dispose(&self) -> &Self {
        self
    }

    fn __add_dispose<'b>(&self, service: Registration<'b, T>) -> Registration<'b, T> {
        service
    }
}

impl<T> WithoutDispose<T> for &Probe<T> {}

pub trait WithAsyncDispose<T: AsyncDispose> {
    fn __find_async_dispose(&self) -> &Self {
        self
    }

    fn __add_async_dispose<'b>(&self, service: Registration<'b, T>) -> Registration<'b, T>
    where
        T: Send + Sync + 'static,
    {
        service.async_finalizer_with(async |service, ending| service.dispose_async(ending).await)
    }
}

impl<T: AsyncDispose> WithAsyncDispose<T> for Probe<T> {}

pub trait WithoutAsyncDispose<T> {
    fn __find_async_dispose(&self) -> &Self {
        self
    }

    fn __add_async_dispose<'b>(&self, service: Registration<'b, T>) -> Registration<'b, T> {
        service
    }
}

impl<T> WithoutAsyncDispose<T> for &Probe<T> {}
