use framework::Service;

mod framework {
    pub use slotwire as di;
    pub use slotwire::Service;
}

#[derive(Service)]
#[service(singleton, crate = framework::di)]
struct Clock;

fn main() {
    let mut services = framework::di::Container::builder();
    services.add::<Clock>();
}
