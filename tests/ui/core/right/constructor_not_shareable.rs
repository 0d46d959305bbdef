use slotwire::Container;
use std::sync::Arc;

fn main() {
    let mut services = Container::builder();
    let name = Arc::<str>::from("a");
    services.singleton(move || name.len());
}
