use slotwire::Container;
use std::rc::Rc;

struct Names(Rc<str>);

fn main() {
    let mut services = Container::builder();
    services.singleton(|| Names("a".into()));
}
