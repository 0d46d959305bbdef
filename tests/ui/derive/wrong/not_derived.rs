use slotwire::Container;

struct Clock;

fn main() {
    let mut services = Container::builder();
    services.add::<Clock>();
}
