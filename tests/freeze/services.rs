//! The request that most cases serve. It is small, so that a debug build gets through many.

use crate::polling::{block_on, round_trip};
use slotwire::{Builder, Container, Dep, Ending, Outcome, Scope};
use std::convert::Infallible;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub struct Config(pub usize);
pub struct User(pub usize);

pub struct Tx {
    config: Dep<Config>,
    is_committed: AtomicBool,
}

pub struct Handler {
    tx: Dep<Tx>,
    user: Dep<User>,
    config: Dep<Config>,
}

pub fn services() -> Builder {
    let mut services = Container::builder();
    // For the requests that are still in flight when a case ends.
    services.spawner(block_on);
    services.value(Config(0)).as_default();
    services.input::<User>();
    services
        .async_scoped(async |config: Dep<Config>| {
            round_trip().await;
            Ok::<_, Infallible>(Tx { config, is_committed: false.into() })
        })
        .async_finalizer_with(async |tx: Dep<Tx>, ending| {
            round_trip().await;
            tx.is_committed.store(ending.outcome() == Outcome::Success, Relaxed);
        });
    services.scoped(|tx, user, config| Handler { tx, user, config });
    services
}

/// Builds the singletons too, since a thread may wait for one that the other has begun to make.
pub fn warm(services: Builder) -> Container {
    let container = services.build().unwrap();
    container.warm_up().unwrap();
    container
}

pub fn with_user(scope: Scope) -> Scope {
    scope.provide(User(7)).unwrap();
    scope
}

pub async fn handle(scope: &Scope) {
    let handler = scope.get_async::<Handler>().await.unwrap();
    assert_eq!((handler.user.0, handler.config.0), (7, handler.tx.config.0));
}

/// Handles the request, and commits.
pub async fn finish(scope: Scope, ending: impl Into<Ending>) {
    handle(&scope).await;
    let tx = scope.resolve::<Tx>().unwrap();
    scope.close_async_with(ending).await.unwrap();
    assert!(tx.is_committed.load(Relaxed));
}

pub fn serve(container: &Container) {
    block_on(finish(with_user(container.scope()), Outcome::Success));
}
