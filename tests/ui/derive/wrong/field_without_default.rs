use slotwire::{Container, Service};

struct Retries(u8);

#[derive(Service)]
#[service(singleton)]
struct Mailer {
    #[service(default)]
    retries: Retries,
}

fn main() {
    let mut services = Container::builder();
    services.add::<Mailer>();
}
