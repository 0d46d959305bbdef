use slotwire::Container;
use std::rc::Rc;

fn main() {
    let mut services = Container::builder();
    let name = Rc::<str>::from("a");
    services.singleton(move || name.len());
}
