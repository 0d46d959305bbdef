use slotwire::{Dep, Service};

#[derive(Service)]
#[service(scoped)]
struct Unknown(#[service(skip)] u8);

#[derive(Service)]
#[service(scoped)]
struct Both(#[service(name = "a", default)] Option<Dep<u8>>);

#[derive(Service)]
#[service(scoped)]
struct WrongType(#[service(default = "three")] u8);

fn main() {}
