use slotwire::Container;

struct Db;
struct Orders;

fn orders(_: &Db) -> Orders {
    Orders
}

fn main() {
    let mut services = Container::builder();
    services.scoped(orders);
}
