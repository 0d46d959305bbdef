//! Which public types and futures cross threads. These tests pass by compiling.

use slotwire::*;
use std::error::Error;

trait Service: Send + Sync {}

fn shared<T: Send + Sync + 'static>() {}
fn shared_and_cloned<T: Clone + Send + Sync + 'static>() {}
fn error<T: Error + Send + Sync + 'static>() {}
fn send(_: impl Send) {}
fn sync(_: &impl Sync) {}
fn spawnable(_: impl Future + Send + 'static) {}

#[test]
fn public_types_are_send_and_sync() {
    shared_and_cloned::<Container>();
    shared_and_cloned::<Scope>();
    shared_and_cloned::<ScopeFactory>();
    shared_and_cloned::<Dep<String>>();
    shared_and_cloned::<Dep<dyn Service>>();
    shared_and_cloned::<Handle<dyn Service>>();
    shared_and_cloned::<Lazy<dyn Service>>();
    shared_and_cloned::<Factory<dyn Service>>();
    shared_and_cloned::<Named<*const (), Dep<dyn Service>>>();
    shared_and_cloned::<Owned<String>>();
    shared_and_cloned::<(Key, Lifetime, Rules, Ending, Outcome)>();
    shared_and_cloned::<(MistakeKind, ResolveErrorKind, CloseFailureKind)>();
    shared::<Ref<'static, dyn Service>>();
    shared::<(Builder, Registration<'static, String>, Interface<String, dyn Service>)>();
    shared::<(Swap<'static>, Arguments, Mistake)>();
}

#[test]
fn errors_are_std_errors_that_cross_threads() {
    error::<BuildError>();
    error::<ResolveError>();
    error::<CloseError>();
    error::<CloseFailure>();
}

#[test]
fn every_future_is_send() {
    let _ = |container: Container, scope: Scope| {
        send(container.get_async::<dyn Service>());
        send(container.resolve_async::<dyn Service>());
        send(container.resolve_named_async::<dyn Service>("name"));
        send(container.invoke_async(|_: Dep<dyn Service>| async {}));
        send(container.warm_up_async());
        send(container.swapping().publish_checked_async());
        spawnable(container.clone().close_async());
        spawnable(container.clone().close_async_with(Outcome::Failure));
        spawnable(container.shutdown(None));
        send(scope.get_async::<dyn Service>());
        send(scope.resolve_async::<dyn Service>());
        send(scope.resolve_named_async::<dyn Service>("name"));
        send(scope.invoke_async(|_: Dep<dyn Service>| async {}));
        spawnable(scope.clone().close_async());
        spawnable(scope.close_async_with(Outcome::Failure));
    };
    let _ = |mut handle: Handle<dyn Service>, lazy: Lazy<dyn Service>, factory: Factory<u8>| {
        send(handle.get_async());
        send(lazy.get_async());
        send(factory.make_async());
    };
}

#[test]
fn a_task_can_hold_a_borrowed_trait_object_across_an_await() {
    let _ = |scope: Scope| {
        spawnable(async move {
            let service = scope.get_async::<dyn Service>().await.unwrap();
            scope.invoke_async(|_: Dep<dyn Service>| async {}).await.unwrap();
            sync(&service);
            scope.close_async().await
        });
    };
}

/// Naming `check` is ambiguous, and so does not compile, for a type that is `Send` or `Sync`.
trait Confined<Reason> {
    fn check() {}
}

impl<T> Confined<()> for T {}
impl<T: Send> Confined<u8> for T {}
impl<T: Sync> Confined<u16> for T {}

#[test]
fn pointers_to_a_type_that_is_not_sync_stay_on_their_thread() {
    <Dep<std::cell::Cell<u8>> as Confined<_>>::check();
    <Ref<'static, std::cell::Cell<u8>> as Confined<_>>::check();
    <Dep<std::sync::MutexGuard<'static, u8>> as Confined<_>>::check();
}
