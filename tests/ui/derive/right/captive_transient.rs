use slotwire::{Container, Factory, Service};

#[derive(Service)]
#[service(transient)]
struct Ticket;

#[derive(Service)]
#[service(singleton)]
struct Office(Factory<Ticket>);

fn main() {
    let mut services = Container::builder();
    services.add::<Ticket>();
    services.add::<Office>();
    services.build().unwrap();
}
