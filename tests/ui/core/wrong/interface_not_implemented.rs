use slotwire::{Container, interface};

trait Orders: Send + Sync {}

struct SqlOrders;

fn main() {
    let mut services = Container::builder();
    services.scoped(|| SqlOrders).provides(interface!(dyn Orders));
}
