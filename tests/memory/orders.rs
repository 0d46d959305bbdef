//! A request with the wiring of `examples/orders`, and services that allocate nothing themselves.

use crate::account::metered;
use crate::requests::polling::{block_on, round_trip};
use slotwire::{Container, Dep, Ending, Outcome, ResolveError, Scope, cloning, interface};
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

const WARM_UP: usize = 100;
const MEASURED: usize = 1_000;

#[derive(Default)]
struct Counts {
    repositories_closed: AtomicUsize,
    committed: AtomicUsize,
    rolled_back: AtomicUsize,
}

#[derive(Clone, Default)]
struct Journal(Arc<Counts>);
struct DbConfig;
#[derive(Clone)]
struct Pool;
#[derive(Clone)]
struct ExportPool;

struct PriceFile(u32);
struct PriceList(u32);
struct Menu(u32);

struct RequestId(usize);
struct Credentials(usize);
struct User(usize);
#[derive(Clone)]
struct Origin(Option<Dep<RequestId>>);

struct Tx {
    journal: Journal,
    origin: Origin,
}

impl Tx {
    async fn finish(tx: Dep<Self>, ending: Ending) {
        round_trip().await;
        let Counts { committed, rolled_back, .. } = &*tx.journal.0;
        if ending.outcome() == Outcome::Success { committed } else { rolled_back }
            .fetch_add(1, Relaxed);
    }
}

trait Orders: Send + Sync {
    fn is_for(&self, request: usize) -> bool;
}

struct SqlOrders(Dep<Tx>, Dep<User>, Dep<RequestId>, Dep<Journal>);

impl Orders for SqlOrders {
    fn is_for(&self, request: usize) -> bool {
        let has_origin = self.0.origin.0.as_ref().is_some_and(|id| Dep::ptr_eq(id, &self.2));
        has_origin && [self.1.0, self.2.0] == [request; 2]
    }
}

fn container(journal: Journal) -> Container {
    let mut services = Container::builder();
    services.value(journal);
    services.value(DbConfig);
    services
        .async_singleton(async |_: Dep<DbConfig>| Ok::<_, Infallible>(Pool))
        .async_finalizer(async |_| ());
    services.singleton(cloning(|_: Pool| ExportPool)).async_finalizer(async |_| ());

    services.value(PriceFile(250)).swappable();
    services.try_singleton(|file: Dep<PriceFile>| Ok::<_, Infallible>(PriceList(file.0)));
    services.singleton(|prices: Dep<PriceList>| Menu(prices.0));

    services.input::<RequestId>();
    services.input::<Credentials>();
    services.async_scoped(cloning(async |credentials: Dep<Credentials>, _: Pool| {
        round_trip().await;
        Ok::<_, Infallible>(User(credentials.0))
    }));
    services.scoped(Origin);
    services
        .scoped(cloning(|_: Pool, _: ExportPool, journal: Journal, origin: Origin| Tx {
            journal,
            origin,
        }))
        .async_finalizer_with(Tx::finish);
    services
        .scoped(SqlOrders)
        .finalizer(|orders| _ = orders.3.0.repositories_closed.fetch_add(1, Relaxed))
        .provides(interface!(dyn Orders));

    let container = services.build().unwrap();
    block_on(container.warm_up_async()).unwrap();
    container
}

/// What the example's layers do around a handler, which gets a clone of the scope.
async fn request(
    container: &Container,
    id: usize,
    handler: impl AsyncFnOnce(Scope) -> Result<Outcome, ResolveError>,
) {
    let scope = container.scope();
    scope.provide(RequestId(id)).unwrap();
    scope.provide(Credentials(id)).unwrap();
    scope.resolve_async::<User>().await.unwrap();
    let outcome = handler(scope.clone()).await.unwrap();
    let deadline = Instant::now() + Duration::from_secs(30);
    scope.close_async_with(Ending::new(outcome).with_deadline(deadline)).await.unwrap();
}

/// Places an order, has another refused, and shows the prices.
async fn visit(container: &Container, id: usize, cents: u32) {
    for outcome in [Outcome::Success, Outcome::Failure] {
        let place_order = async |scope: Scope| {
            let orders = scope.resolve_async::<dyn Orders>().await?;
            let prices = scope.resolve_async::<PriceList>().await?;
            round_trip().await;
            assert!(orders.is_for(id) && prices.0 == cents);
            Ok(outcome)
        };
        request(container, id, place_order).await;
    }
    let show_prices = async |scope: Scope| {
        assert_eq!(scope.resolve_async::<Menu>().await?.0, cents);
        Ok(Outcome::Success)
    };
    request(container, id, show_prices).await;
}

#[test]
fn a_warm_request_of_the_orders_example_allocates_nothing_before_or_after_a_swap() {
    metered(|account| {
        let journal = Journal::default();
        let container = container(journal.clone());
        let allocations_once_warm = |cents| {
            let visit = |id| block_on(visit(&container, id, cents));
            (0..WARM_UP).for_each(visit);
            account.allocations_in(|| (0..MEASURED).for_each(visit))
        };
        let before = allocations_once_warm(250);
        block_on(container.swapping().value(PriceFile(300)).publish_checked_async()).unwrap();
        let after = allocations_once_warm(300);
        block_on(container.close_async()).unwrap();

        let Counts { repositories_closed, committed, rolled_back } = &*journal.0;
        let visits = 2 * (WARM_UP + MEASURED);
        let counts = [repositories_closed, committed, rolled_back].map(|count| count.load(Relaxed));
        assert_eq!(counts, [2 * visits, visits, visits]);
        assert_eq!([before, after], [0; 2], "allocations in {MEASURED} visits");
    });
}
