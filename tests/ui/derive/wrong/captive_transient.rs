use slotwire::{Container, Owned, Service};

#[derive(Service)]
#[service(transient)]
struct Ticket;

#[derive(Service)]
#[service(singleton)]
struct Office(Owned<Ticket>);

fn main() {
    let mut services = Container::builder();
    services.add::<Ticket>();
    services.add::<Office>();
    services.build().unwrap();
}
