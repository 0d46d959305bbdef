use slotwire::{Dep, Service};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Clone, Service)]
#[service(scoped)]
struct Session;

#[derive(Service)]
#[service(singleton)]
struct Mailer {
    #[service(clone)]
    plain: Session,
    #[service(clone)]
    pointer: Arc<Session>,
    by_name: BTreeMap<String, Dep<Session>>,
}

fn main() {}
