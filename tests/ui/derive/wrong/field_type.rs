use slotwire::{Container, Dep, Service};

#[derive(Service)]
#[service(singleton)]
struct Mailer {
    port: Dep<u16>,
    sent: Vec<String>,
}

fn main() {
    let mut services = Container::builder();
    services.add::<Mailer>();
}
