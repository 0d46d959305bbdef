use slotwire::{Container, Service};

trait Orders: Send + Sync {}

impl<T: Service> Orders for T {}

#[derive(Service)]
#[service(singelton)]
struct Misspelled;

#[derive(Service)]
struct NoLifetime;

#[derive(Service)]
#[service(scoped, transient)]
struct TwoLifetimes;

#[derive(Service)]
#[service = "scoped"]
struct NoParentheses;

#[derive(Service)]
#[service(scoped = true)]
struct LifetimeWithValue;

#[derive(Service)]
#[service(scoped, name)]
struct NameWithoutValue;

#[derive(Service)]
#[service(scoped, name = 7)]
struct NameNotText;

#[derive(Service)]
#[service(scoped, name = "a", name = "b")]
struct TwoNames;

#[derive(Service)]
#[service(scoped, provides = "dyn Orders")]
struct QuotedInterface;

#[derive(Service)]
#[service(scoped, allow_captive)]
struct NothingToAllow;

#[derive(Service)]
#[service(scoped, default)]
struct FieldOption;

fn main() {
    let mut services = Container::builder();
    services.add::<Misspelled>();
    services.add::<NoLifetime>();
}
