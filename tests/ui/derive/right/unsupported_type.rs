use slotwire::{Container, Dep, Service};

#[derive(Service)]
#[service(singleton)]
struct Mode;

#[derive(Service)]
#[service(scoped)]
struct Greeter(Dep<String>);

fn main() {
    let mut services = Container::builder();
    services.add::<Mode>();
    services.add::<Greeter>();
}
