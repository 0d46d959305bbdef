use slotwire::{Dep, FromParam, Lazy, Name, Named, Service};
use std::error::Error;
use std::sync::Arc;

#[derive(Service)]
#[service(scoped)]
struct Session;

#[derive(Service)]
#[service(scoped)]
struct Repository<T>(Dep<T>);

struct Admin;

impl Name for Admin {
    const NAME: &'static str = "admin";
}

struct Current(Dep<Session>);

impl FromParam for Current {
    type Source = Dep<Session>;

    fn from_param(session: Dep<Session>) -> Result<Self, Box<dyn Error + Send + Sync>> {
        Ok(Self(session))
    }
}

type Sessions = Vec<Dep<Session>>;

#[derive(Service)]
#[service(singleton)]
struct Mailer<T> {
    arc: Arc<Session>,
    optional: Option<Lazy<Session>>,
    alias: Sessions,
    named: Named<Admin, Dep<Session>>,
    tuple: (Dep<T>, Current),
    generic: Dep<Repository<T>>,
}

fn main() {}
