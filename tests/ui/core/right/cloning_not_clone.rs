use slotwire::{Container, cloning};

#[derive(Clone)]
struct Pool;
struct Orders(Pool);

fn main() {
    let mut services = Container::builder();
    services.scoped(cloning(Orders));
}
