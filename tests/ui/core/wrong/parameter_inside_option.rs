use slotwire::Container;

struct Cache;
struct Pages;

fn main() {
    let mut services = Container::builder();
    services.singleton(|_: Option<Cache>| Pages);
}
