use slotwire::Container;

fn main() {
    let mut services = Container::builder();
    services.scoped(String::new).finalizer(|text| text.len());
}
