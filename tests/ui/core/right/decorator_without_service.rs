use slotwire::{Container, Dep};

struct Db;

fn main() {
    let mut services = Container::builder();
    services.decorate(|_: Dep<Db>| Db);
}
