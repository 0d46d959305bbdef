use slotwire::Container;

struct Config;

fn main() {
    let mut services = Container::builder();
    services.singleton(Config);
}
