use slotwire::Service;

struct Pool;

#[derive(Service)]
#[service(scoped)]
struct NotClone(#[service(clone)] Pool);

#[derive(Service)]
#[service(scoped)]
struct NotInjected(#[service(clone, default)] u8);

fn main() {}
