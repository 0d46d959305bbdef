//! The probes by which derived code finds `Dispose` and `AsyncDispose`.

use super::Probe;
use crate::derive::{AsyncDispose, Dispose};
use crate::register::Registration;

pub trait WithDispose<T> {
    fn __add_dispose<'b>(&self, service: Registration<'b, T>) -> Registration<'b, T>;
}

impl<T: Dispose + Send + Sync + 'static> WithDispose<T> for Probe<T> {
    fn __add_dispose<'b>(&self, service: Registration<'b, T>) -> Registration<'b, T> {
        service.finalizer_with(T::dispose)
    }
}

pub trait WithoutDispose<T> {
    fn __add_dispose<'b>(&self, service: Registration<'b, T>) -> Registration<'b, T> {
        service
    }
}

impl<T> WithoutDispose<T> for &Probe<T> {}

pub trait WithAsyncDispose<T> {
    fn __add_async_dispose<'b>(&self, service: Registration<'b, T>) -> Registration<'b, T>;
}

impl<T: AsyncDispose + Send + Sync + 'static> WithAsyncDispose<T> for Probe<T> {
    fn __add_async_dispose<'b>(&self, service: Registration<'b, T>) -> Registration<'b, T> {
        service.async_finalizer_with(async |service, ending| service.dispose_async(ending).await)
    }
}

pub trait WithoutAsyncDispose<T> {
    fn __add_async_dispose<'b>(&self, service: Registration<'b, T>) -> Registration<'b, T> {
        service
    }
}

impl<T> WithoutAsyncDispose<T> for &Probe<T> {}
