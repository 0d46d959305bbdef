use slotwire::{Container, Service};

#[derive(Service)]
#[service(singleton)]
enum Mode {
    Fast,
}

#[derive(Service)]
#[service(scoped)]
struct Greeter<'a>(&'a String);

fn main() {
    let mut services = Container::builder();
    services.add::<Mode>();
    services.add::<Greeter>();
}
