//! The busy server through the container.

use super::graph::with_dep::*;
use super::graph::{CONFIG, Pool, User};
use super::traffic::Request;
use super::turns::AnyTask;
use super::wiring::{Wiring, with_route};
use slotwire::{Builder, Container, Dep, Outcome};
use std::convert::Infallible;

pub struct Injected(pub Container);

fn register<const R: u8>(services: &mut Builder) {
    services.scoped(A::<R>);
    services.scoped(B::<R>);
    services.scoped(C::<R>);
    services.scoped(D::<R>);
    services.scoped(E::<R>);
    services.scoped(F::<R>);
    services.scoped(G::<R>);
    services.scoped(Top::<R>);
}

impl Wiring for Injected {
    type Turns = AnyTask;

    fn build(routes: u8, pool: Pool) -> Self {
        let mut services = Container::builder();
        services.singleton(move || pool.clone());
        services.singleton(|| CONFIG);
        services.input::<User>();
        services
            .async_scoped(async |pool: Dep<Pool>| Ok::<_, Infallible>(Tx::begin(pool).await))
            .async_finalizer_with(async |tx: Dep<Tx>, ending| {
                tx.end(ending.outcome() == Outcome::Success).await;
            });
        for route in 0..routes {
            with_route!(route, |R| register::<R>(&mut services));
        }
        let container = services.build().unwrap();
        container.warm_up().unwrap();
        Self(container)
    }

    async fn route<const R: u8>(&self, request: Request) {
        let scope = self.0.scope();
        scope.provide(User(request.user)).unwrap();
        let top = scope.resolve_async::<Top<R>>().await.unwrap();
        top.handle(request).await;
        drop(top);
        scope.close_async().await.unwrap();
    }
}
