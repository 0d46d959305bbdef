use slotwire::Container;

struct Db;

fn connect() -> Db {
    Db
}

fn main() {
    let mut services = Container::builder();
    services.try_singleton(connect);
}
