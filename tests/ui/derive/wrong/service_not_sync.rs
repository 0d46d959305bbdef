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

// With the web features another `Service` exists, and rustc then prints full paths. This makes it
// do so with any features.
mod namesake {
    pub trait Service {}
}
