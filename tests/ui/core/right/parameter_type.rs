use slotwire::{Container, Dep};

struct Db;
struct Orders;

fn orders(_: Dep<u16>, _: Dep<Db>) -> Orders {
    Orders
}

fn main() {
    let mut services = Container::builder();
    services.scoped(orders);
}
