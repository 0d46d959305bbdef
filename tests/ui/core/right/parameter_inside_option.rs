use slotwire::{Container, Dep};

struct Cache;
struct Pages;

fn main() {
    let mut services = Container::builder();
    services.singleton(|_: Option<Dep<Cache>>| Pages);
}
