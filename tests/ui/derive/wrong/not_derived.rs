use slotwire::Container;

struct Clock;

fn main() {
    let mut services = Container::builder();
    services.add::<Clock>();
}

// With the web features another `Service` exists, and rustc then prints full paths. This makes it
// do so with any features.
mod namesake {
    pub trait Service {}
}
