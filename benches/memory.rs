//! Bytes for each request in flight, and for each open scope.

// Parts of `busy` and `polling` are only there for timing.
#[allow(dead_code)]
#[path = "shapes/requests/busy/mod.rs"]
mod busy;
#[path = "support/footprint.rs"]
mod footprint;
#[allow(dead_code)]
#[path = "support/polling.rs"]
mod polling;
mod support;

use busy::{by_hand::ByHand, injected::Injected, server::Load};
use footprint::footprint;
use slotwire::{Container, Scope};
use support::allocator::{self, Allocator, usage_of};
use support::plain::{self, Singleton, by_hand, open_request};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

const SCOPES: usize = 1_000;

fn busy_server() {
    println!("| bytes per request in flight | slotwire | by hand | slotwire's future | by hand |");
    println!("|---|--:|--:|--:|--:|");
    for (routes, in_flight) in [(1, 64), (32, 64), (1, 1_000), (32, 1_000)] {
        let load = Load { routes, in_flight };
        let (ours, theirs) = (footprint::<Injected>(load), footprint::<ByHand>(load));
        println!(
            "| {routes} × {in_flight} | {} | {} | {} | {} |",
            ours.held, theirs.held, ours.future, theirs.future
        );
    }
}

fn bytes_each<T>(make: impl Fn() -> T) -> isize {
    let mut held = Vec::with_capacity(SCOPES);
    usage_of(|| held.extend((0..SCOPES).map(|_| make()))).growth / SCOPES as isize
}

type Small = u64;
type Large = [u8; 4096];

/// A container of `count` scoped services, among them one `Small` and one `Large`.
fn with_scoped_services(count: usize) -> Container {
    let mut services = Container::builder();
    services.scoped(|| -> Small { 7 });
    services.scoped(|| -> Large { [0; _] });
    for number in 2..count {
        services.scoped(move || number).named(number.to_string());
    }
    services.build().unwrap()
}

fn scope_with<T: Send + Sync + 'static>(container: &Container) -> Scope {
    let scope = container.scope();
    scope.get::<T>().unwrap();
    scope
}

fn bytes_per_idle_scope(services: usize, follows_large_request: bool) -> isize {
    let container = with_scoped_services(services);
    bytes_each(|| {
        if follows_large_request {
            scope_with::<Large>(&container).close().unwrap();
        }
        scope_with::<Small>(&container)
    })
}

fn bytes_beside_unused_singletons(count: usize) -> isize {
    let mut services = plain::services(false);
    for number in 0..count {
        services.singleton(Singleton::<2>::default).named(number.to_string());
    }
    let container = services.build().unwrap();
    container.warm_up().unwrap();
    bytes_each(|| open_request(&container))
}

fn open_scopes() {
    let row = |name: &str, bytes: isize| println!("| {name} | {bytes} |");
    println!("| open scope | bytes |\n|---|--:|");
    for count in [10, 1_000] {
        let idle = format!("idle with one small value, beside {count} scoped services");
        row(&idle, bytes_per_idle_scope(count, false));
        row("the same, opened after a request that built 4 KiB", bytes_per_idle_scope(count, true));
    }
    let (app, [first, second]) = (by_hand::App::default(), [false; 2].map(plain::container));
    row("empty", bytes_each(|| first.scope()));
    row("the plain request", bytes_each(|| open_request(&second)));
    for count in [20, 2_000] {
        let name = format!("the same, beside {count} more singletons that it does not take");
        row(&name, bytes_beside_unused_singletons(count));
    }
    row("the plain request by hand", bytes_each(|| app.handler()));
}

fn main() {
    busy_server();
    println!();
    open_scopes();
}
