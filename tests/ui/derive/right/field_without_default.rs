use slotwire::{Container, Service};

struct Retries(u8);

#[derive(Service)]
#[service(singleton)]
struct Mailer {
    #[service(default = Retries(3))]
    retries: Retries,
}

fn main() {
    let mut services = Container::builder();
    services.add::<Mailer>();
}
