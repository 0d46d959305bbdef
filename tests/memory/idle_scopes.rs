//! An open scope holds memory for what it has built, and for little else.

use crate::account::{Account, metered};
use slotwire::{Container, Scope};

const MAX_BYTES: usize = 1536;
const SCOPES: usize = 1_000;

type Small = u64;
type Large = [u8; 4096];

fn container(scoped_services: usize) -> Container {
    let mut services = Container::builder();
    services.scoped(|| -> Large { [0; _] });
    for number in 2..scoped_services {
        services.scoped(move || number).named(number.to_string());
    }
    services.scoped(|| -> Small { 7 });
    services.build().unwrap()
}

fn scope_with<T: Send + Sync + 'static>(container: &Container) -> Scope {
    let scope = container.scope();
    scope.get::<T>().unwrap();
    scope
}

/// Of scopes that hold one small value. `earlier` runs just before each is opened.
fn bytes_each(account: &Account, scoped_services: usize, earlier: fn(&Container)) -> usize {
    let (container, mut idle) = (container(scoped_services), Vec::with_capacity(SCOPES));
    let open = |_| {
        earlier(&container);
        idle.push(scope_with::<Small>(&container));
    };
    account.growth_in(|| (0..SCOPES).for_each(open)) / SCOPES
}

#[test]
fn an_idle_scope_is_small_however_many_scoped_services_it_does_not_use() {
    metered(|account| {
        let [few, many] = [10, 1_000].map(|count| bytes_each(account, count, |_| ()));
        let sizes = format!("{few} bytes beside 10 scoped services, and {many} beside 1,000");
        assert!(few <= MAX_BYTES && many <= MAX_BYTES && many < 2 * few, "{sizes}");
    });
}

#[test]
fn an_idle_scope_does_not_inherit_the_memory_of_a_large_request() {
    metered(|account| {
        let large_request = |container: &Container| scope_with::<Large>(container).close().unwrap();
        for count in [10, 1_000] {
            let alone = bytes_each(account, count, |_| ());
            let after = bytes_each(account, count, large_request);
            assert!(after < 2 * alone, "{after} bytes against {alone}, beside {count} services");
        }
    });
}
