use slotwire::Container;
use std::sync::Arc;

struct Names(Arc<str>);

fn main() {
    let mut services = Container::builder();
    services.singleton(|| Names("a".into()));
}
