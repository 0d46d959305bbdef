use slotwire::{Container, cloning};

struct Pool;
struct Orders(Pool);

fn main() {
    let mut services = Container::builder();
    services.scoped(cloning(Orders));
}
