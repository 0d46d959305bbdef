use slotwire::{Container, Dep, Service};

#[derive(Service)]
#[service(scoped)]
struct Session;

#[derive(Service)]
#[service(singleton)]
struct Mailer {
    session: Dep<Session>,
}

fn main() {
    let mut services = Container::builder();
    services.add::<Session>();
    services.add::<Mailer>();
    services.build().unwrap();
}
