use slotwire::{Container, Service};

trait Orders: Send + Sync {}

impl<T: Service> Orders for T {}

#[derive(Service)]
#[service(singleton)]
struct Misspelled;

#[derive(Service)]
#[service(scoped)]
struct NoLifetime;

#[derive(Service)]
#[service(scoped)]
struct TwoLifetimes;

#[derive(Service)]
#[service(scoped)]
struct NoParentheses;

#[derive(Service)]
#[service(scoped)]
struct LifetimeWithValue;

#[derive(Service)]
#[service(scoped, name = "a")]
struct NameWithoutValue;

#[derive(Service)]
#[service(scoped, name = "7")]
struct NameNotText;

#[derive(Service)]
#[service(scoped, name = "a")]
struct TwoNames;

#[derive(Service)]
#[service(scoped, provides = dyn Orders)]
struct QuotedInterface;

#[derive(Service)]
#[service(scoped)]
struct NothingToAllow;

#[derive(Service)]
#[service(scoped)]
struct FieldOption;

fn main() {
    let mut services = Container::builder();
    services.add::<Misspelled>();
    services.add::<NoLifetime>();
}
