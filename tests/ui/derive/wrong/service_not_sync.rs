use slotwire::{Container, Service};
use std::cell::RefCell;

#[derive(Service)]
#[service(scoped)]
struct Counter {
    #[service(default)]
    count: RefCell<u64>,
}

fn main() {
    let mut services = Container::builder();
    services.add::<Counter>();
}
