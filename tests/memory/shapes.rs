//! What each shape of request allocates once it is warm. The shapes are those that are benchmarked.

use crate::account::{Account, metered};
use crate::requests::graph::with_dep::Handler;
use crate::requests::graph::{inspect, run_checked};
use crate::requests::injected;

const WARM_UP: u64 = 3;
const MEASURED: usize = 100;

/// Also asserts that each request was wired as it should be, and committed its transaction once.
fn allocations_once_warm(account: &Account, mut request: impl FnMut()) -> usize {
    run_checked(WARM_UP, &mut request);
    account.allocations_in(|| run_checked(MEASURED as u64, &mut request))
}

macro_rules! allocations_per_request {
    ($($test:ident: $shape:ident => $expected:literal,)*) => {$(
        #[test]
        fn $test() {
            metered(|account| {
                let made = allocations_once_warm(account, injected::$shape(inspect));
                assert_eq!(made, $expected * MEASURED, "allocations in {MEASURED} requests");
            });
        }
    )*};
}

allocations_per_request! {
    inputs_and_traits_allocate_nothing: traits => 0,
    an_async_constructor_and_finalizer_that_suspend_allocate_nothing: asynchronous => 0,
    two_async_constructors_allocate_nothing: two_awaits => 0,
    invoke_allocates_nothing: invoke => 0,
    invoke_async_allocates_nothing: invoke_async => 0,
    a_child_scope_allocates_nothing: child => 0,
    a_lazy_dependency_allocates_nothing: lazy => 0,
    names_and_options_allocate_nothing: names => 0,
    transients_by_dep_allocate_nothing: transients_by_dep => 0,
    transients_by_value_allocate_nothing: transients_by_value => 0,
    several_gets_allocate_nothing: several_gets => 0,
    a_list_allocates_only_its_vec: list => 1,
    a_decorator_allocates_nothing: decorator => 0,
    arc_parameters_allocate_nothing: arcs => 0,
    a_decorator_of_a_trait_allocates_only_the_arc_it_returns: trait_decorator => 1,
}

fn bytes_per_open_request(account: &Account, unused_singletons: usize) -> usize {
    let mut services = injected::sync_services();
    for number in 0..unused_singletons {
        services.singleton(move || number).named(number.to_string());
    }
    let container = injected::warm(services);
    let mut scopes = Vec::with_capacity(MEASURED);
    let mut open_request = || {
        let scope = injected::open(&container);
        scope.get::<Handler>().unwrap();
        scopes.push(scope);
    };
    // The first also pays for whatever the container sets up once.
    open_request();
    let growth = account.growth_in(|| (1..MEASURED).for_each(|_| open_request()));
    run_checked(MEASURED as u64, &mut || {
        let scope = scopes.pop().unwrap();
        inspect(&*scope.get::<Handler>().unwrap());
        scope.close().unwrap();
    });
    growth / (MEASURED - 1)
}

#[test]
fn an_open_scope_does_not_grow_with_singletons_that_no_scoped_service_takes() {
    metered(|account| {
        let [few, many] = [20, 2_000].map(|count| bytes_per_open_request(account, count));
        assert!(few > 0, "open scopes were not charged to this account");
        assert!(many <= few, "{many} bytes beside 2,000 singletons, and {few} beside 20");
    });
}
