use slotwire::{Container, Service};

trait Orders: Send + Sync {}

#[derive(Service)]
#[service(scoped, provides = dyn Orders)]
struct SqlOrders;

impl Orders for SqlOrders {}

fn main() {
    let mut services = Container::builder();
    services.add::<SqlOrders>();
}
