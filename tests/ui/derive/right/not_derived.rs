use slotwire::Container;

#[derive(slotwire::Service)]
#[service(singleton)]
struct Clock;

fn main() {
    let mut services = Container::builder();
    services.add::<Clock>();
}
