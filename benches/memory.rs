//! Bytes per open scope.

mod support;

use support::counting::{Counting, usage_of};
use support::plain::{Singleton, by_hand, container, open_request, services};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn bytes_each<T>(make: impl Fn() -> T) -> isize {
    const COUNT: usize = 1_000;
    let mut held = Vec::with_capacity(COUNT);
    usage_of(|| held.extend((0..COUNT).map(|_| make()))).growth / COUNT as isize
}

fn bytes_beside_unused_singletons(count: usize) -> isize {
    let mut services = services(false);
    for number in 0..count {
        services.singleton(Singleton::<2>::default).named(number.to_string());
    }
    let container = services.build().unwrap();
    container.warm_up().unwrap();
    bytes_each(|| open_request(&container))
}

fn main() {
    let (app, first, second) = (by_hand::App::default(), container(false), container(false));
    println!("bytes per empty scope: {}", bytes_each(|| first.scope()));
    println!("bytes per open request: {}", bytes_each(|| open_request(&second)));
    for count in [20, 2_000] {
        let bytes = bytes_beside_unused_singletons(count);
        println!("the same beside {count} more singletons that no scoped service takes: {bytes}");
    }
    println!("bytes per request by hand: {}", bytes_each(|| app.handler()));
}
