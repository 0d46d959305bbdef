use slotwire::Container;

struct Db;

fn main() {
    let mut services = Container::builder();
    services.decorate(|| Db);
}
