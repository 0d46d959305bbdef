use slotwire::Service;

#[derive(Clone)]
struct Pool;

#[derive(Service)]
#[service(scoped)]
struct NotClone(#[service(clone)] Pool);

#[derive(Service)]
#[service(scoped)]
struct NotInjected(#[service(default)] u8);

fn main() {}
