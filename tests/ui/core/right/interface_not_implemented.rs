use slotwire::{Container, interface};

trait Orders: Send + Sync {}

struct SqlOrders;

impl Orders for SqlOrders {}

fn main() {
    let mut services = Container::builder();
    services.scoped(|| SqlOrders).provides(interface!(dyn Orders));
}
