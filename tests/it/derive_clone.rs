//! Derived fields that hold clones, and maps by name.

use crate::support::*;
use slotwire::MistakeKind::{Captive, Missing};
use slotwire::{Dep, Service};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Service)]
#[service(singleton)]
struct Reports<T> {
    #[service(clone)]
    primary: String,
    #[service(clone, name = "replica")]
    replica: String,
    #[service(clone)]
    generic: T,
    #[service(clone)]
    pointer: Arc<u8>,
    absent: Option<Dep<u16>>,
    all: BTreeMap<String, Dep<String>>,
}

#[test]
fn clone_fields_mix_with_names_type_parameters_and_other_fields() {
    let (mut services, _) = rig();
    services.value(String::from("db-1"));
    services.value(String::from("db-2")).named("replica");
    services.value(7_u8);
    services.add::<Reports<u8>>();
    let reports = services.build().resolve::<Reports<u8>>().unwrap();
    assert_eq!(
        [&reports.primary, &reports.replica, &reports.all["replica"]],
        ["db-1", "db-2", "db-2"]
    );
    assert_eq!((reports.generic, *reports.pointer, reports.absent.is_none()), (7, 7, true));
}

#[test]
fn build_checks_what_the_compiler_cannot() {
    let (mut services, _) = rig();
    services.scoped(String::new);
    services.value(7_u8);
    services.add::<Reports<u8>>();
    services.rejected(&[Missing, Captive]);
}

#[test]
fn a_derived_service_can_be_shared_with_children() {
    #[derive(Service)]
    #[service(scoped)]
    struct Session(#[service(clone)] u8);

    let (mut services, _) = rig();
    services.input::<u8>();
    services.add::<Session>().shared_with_children();
    let container = services.build();
    let scope = container.scope();
    scope.provide(1_u8).unwrap();
    let child = scope.child();
    child.provide(2_u8).unwrap();
    assert_eq!(child.get::<Session>().unwrap().0, 1);
}
