use slotwire::{Container, Service};
use std::sync::Mutex;

#[derive(Service)]
#[service(scoped)]
struct Counter {
    #[service(default)]
    count: Mutex<u64>,
}

fn main() {
    let mut services = Container::builder();
    services.add::<Counter>();
}
