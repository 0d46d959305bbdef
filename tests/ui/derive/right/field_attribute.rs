use slotwire::{Dep, Service};

#[derive(Service)]
#[service(scoped)]
struct Unknown(#[service(default)] u8);

#[derive(Service)]
#[service(scoped)]
struct Both(#[service(name = "a")] Option<Dep<u8>>);

#[derive(Service)]
#[service(scoped)]
struct WrongType(#[service(default = 3)] u8);

fn main() {}
