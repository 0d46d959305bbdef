//! What becomes of a service's interfaces when another registration takes its place.

use slotwire::{Builder, Container, Dep, MistakeKind, interface};

trait Numbered: Send + Sync {
    fn number(&self) -> u8;
}

struct A(u8);

impl Numbered for A {
    fn number(&self) -> u8 {
        self.0
    }
}

fn numbers(services: Builder) -> Vec<u8> {
    let all = |all: Vec<Dep<dyn Numbered>>| all.iter().map(|each| each.number()).collect();
    services.build().unwrap().invoke(all).unwrap()
}

#[test]
fn an_interface_takes_the_lifetime_of_the_replacement() {
    let mut services = Container::builder();
    services.singleton(|| A(1)).provides(interface!(dyn Numbered));
    services.scoped(|| A(2)).replacing();
    let container = services.build().unwrap();
    assert_eq!(container.scope().get::<dyn Numbered>().unwrap().number(), 2);

    let mut services = Container::builder();
    services.scoped(|| A(1)).provides(interface!(dyn Numbered));
    services.value(A(2)).replacing();
    assert_eq!(services.build().unwrap().get::<dyn Numbered>().unwrap().number(), 2);

    let mut services = Container::builder();
    services.scoped(|| A(1)).provides(interface!(dyn Numbered)).as_default();
    services.transient(|| A(2));
    let container = services.build().unwrap();
    let scope = container.scope();
    let [first, second] = [(); 2].map(|()| scope.resolve::<dyn Numbered>().unwrap());
    assert!(!Dep::ptr_eq(&first, &second));
}

#[test]
fn one_successor_of_several_services_is_listed_once() {
    let mut services = Container::builder();
    for number in [1, 2] {
        services.value(A(number)).listed().provides(interface!(dyn Numbered));
    }
    services.value(A(3)).replacing();
    assert_eq!(numbers(services), [3]);
}

#[test]
fn several_successors_must_provide_the_interface_themselves() {
    let mut services = Container::builder();
    services.value(A(1)).provides(interface!(dyn Numbered)).as_default();
    services.value(A(2)).listed();
    services.value(A(3)).listed();
    assert_eq!(services.build().unwrap_err().mistakes()[0].kind(), MistakeKind::Unsupported);
}

#[test]
fn the_result_does_not_depend_on_how_the_types_hash() {
    trait Sub<const N: u8>: Numbered {}
    impl<const N: u8> Sub<N> for A {}
    fn list<const N: u8>() -> Vec<u8> {
        let mut services = Container::builder();
        services.value(A(1)).provides(interface!(dyn Sub<N>)).provides(interface!(dyn Numbered));
        (services.value(Box::new(A(2)) as Box<dyn Sub<N>>).as_pointee())
            .provides(interface!(dyn Numbered))
            .replacing();
        numbers(services)
    }
    for list in [list::<0>, list::<1>, list::<2>, list::<3>, list::<4>, list::<5>, list::<6>] {
        assert_eq!(list(), [1, 2]);
    }
}
