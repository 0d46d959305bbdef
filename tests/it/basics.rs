//! The shapes that the API accepts and returns.

use crate::support::*;
use slotwire::{Container, Dep, Outcome, ScopeFactory, interface};
use std::collections::HashMap;
use std::error::Error;
use std::sync::Arc;

trait Orders: Send + Sync {
    fn place(&self, item: &str) -> String;
}

struct Config(&'static str);
struct Db(&'static str);
struct RequestId(u32);
struct Tx(Dep<Db>);
struct SqlOrders(Dep<Tx>, Dep<RequestId>);

impl Db {
    async fn connect(config: Dep<Config>) -> Result<Self, std::io::Error> {
        Ok(Self(config.0))
    }
}

impl Orders for SqlOrders {
    fn place(&self, item: &str) -> String {
        format!("{item} in {} for {}", self.0.0.0, self.1.0)
    }
}

#[test]
fn a_request_runs_from_registration_to_close() -> Result<(), Box<dyn Error>> {
    let (mut services, log) = (Container::builder(), Log::default());
    let finalizer_log = log.clone();
    services.value(Config("shop")).swappable();
    services.async_singleton(Db::connect);
    services.input::<RequestId>();
    services
        .try_scoped(|db| ok(Tx(db)))
        .finalizer(move |tx| finalizer_log.record("finalize", tx.0.0));
    services.scoped(SqlOrders).provides(interface!(dyn Orders));
    let container = services.build()?;
    block_on(async {
        let scope = container.scope();
        scope.provide(RequestId(7))?;
        let orders = scope.get_async::<dyn Orders>().await?;
        assert_eq!(orders.place("tea"), "tea in shop for 7");
        scope.close()?;
        assert_eq!(log.finalized(), "shop");
        Ok(())
    })
}

#[test]
fn foreign_types_are_services() {
    let (mut services, _) = rig();
    services.value(3_u8);
    services.singleton(|count: Dep<u8>| "x".repeat(usize::from(*count)));
    services.scoped(|text: Dep<String>| HashMap::from([(1_u8, text.len())]));
    services.transient(|map: Dep<HashMap<u8, usize>>| (map[&1], [true; 2]));
    let container = services.build();
    assert_eq!(*container.scope().get::<(usize, [bool; 2])>().unwrap(), (3, [true; 2]));
}

struct Numbered<const N: usize>(usize);

#[test]
fn sixteen_parameters_arrive_in_their_places() {
    macro_rules! check {
        ($($name:ident $number:literal)*) => {{
            let (mut services, _) = rig();
            $(services.singleton(|| Numbered::<$number>($number));)*
            services.scoped(|$($name: Dep<Numbered<$number>>),*| [$($name.0),*]);
            services.async_scoped(|$($name: Arc<Numbered<$number>>),*| async move { ok(vec![$($name.0),*]) });
            let container = services.build();
            let scope = container.scope();
            let expected = [$($number),*];
            assert_eq!(*scope.get::<[usize; 16]>().unwrap(), expected);
            assert_eq!(*block_on(scope.get_async::<Vec<usize>>()).unwrap(), expected);
            let invoked = scope.invoke(|$($name: Dep<Numbered<$number>>),*| [$($name.0),*]);
            assert_eq!(invoked.unwrap(), expected);
        }};
    }
    check!(a 1 b 2 c 3 d 4 e 5 f 6 g 7 h 8 i 9 j 10 k 11 l 12 m 13 n 14 o 15 p 16);
}

#[test]
fn an_error_is_anything_that_converts_into_a_box() {
    let (mut services, _) = rig();
    services.try_singleton(|| Err::<u8, _>("a str"));
    services.try_scoped(|| Err::<u16, _>(String::from("a string")));
    services.try_transient(|| Err::<u32, Box<dyn Error + Send + Sync>>("a box".into()));
    let container = services.build();
    let scope = container.scope();
    assert_mentions(&refused(scope.get::<u8>(), Kind::Constructor), &["a str"]);
    assert_mentions(&refused(scope.get::<u16>(), Kind::Constructor), &["a string"]);
    assert_mentions(&refused(scope.get::<u32>(), Kind::Constructor), &["a box"]);
}

trait Labelled: Send + Sync {
    fn text(&self) -> &str;
}

impl Labelled for A {
    fn text(&self) -> &str {
        &self.label
    }
}

#[test]
fn every_view_of_a_service_is_one_instance_finalized_once() {
    type Views = (Dep<A>, Arc<A>, Dep<dyn Labelled>, Arc<dyn Labelled>);
    each_setup(|services, _, style| {
        for lifetime in [Singleton, Scoped] {
            let (mut services, log) = services.another();
            services.closing::<A, ()>(lifetime).provides(interface!(dyn Labelled));
            services.make(Scoped, |views: Views| views);
            let container = services.build();
            let scope = container.scope();
            let (dep, arc, dyn_dep, dyn_arc) = Views::clone(&scope.fetch(style).unwrap());
            let borrowed = &raw const *scope.get::<dyn Labelled>().unwrap();
            for view in [&raw const *arc as _, &raw const *dyn_dep, &raw const *dyn_arc, borrowed] {
                assert!(std::ptr::addr_eq(view, &raw const *dep));
            }
            drop((dep, arc, dyn_dep, scope, container));
            assert_eq!(log.take(), "make:A1 finalize:A1");
            assert_eq!(dyn_arc.text(), "A1");
            drop(dyn_arc);
            assert_eq!(log.take(), "drop:A1");
        }
    });
}

#[test]
fn values_and_inputs_can_be_taken_as_arcs_and_trait_objects() {
    each_setup(|mut services, log, style| {
        services.value(5_u8);
        services.input::<A>().provides(interface!(dyn Labelled));
        services.make(Scoped, |(number, input): (Arc<u8>, Arc<dyn Labelled>)| {
            format!("{number} {}", input.text())
        });
        let container = services.build();
        let scope = container.scope();
        scope.provide(log.make::<A>(())).unwrap();
        assert_eq!(*scope.child().fetch::<String>(style).unwrap(), "5 A1");
    });
}

#[test]
fn a_handle_builds_its_singleton_at_first_use_and_fails_after_the_close() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Singleton).provides(interface!(dyn Labelled));
    let container = services.build();
    let mut handle = container.handle::<dyn Labelled>().unwrap();
    assert_eq!(log.made(), "");
    assert_eq!(handle.get().unwrap().text(), "A1");
    assert_eq!(handle.clone().get().unwrap().text(), "A1");
    drop(container);
    assert_eq!(log.finalized(), "A1");
    refused(handle.get(), Kind::Closed);
    refused(block_on(handle.get_async()), Kind::Closed);
}

#[test]
fn a_handle_to_an_async_singleton_needs_one_async_use() {
    let (mut services, _) = rig();
    services.async_singleton(|| async { ok(4_u8) });
    let container = services.build();
    let mut handle = container.handle::<u8>().unwrap();
    refused(handle.get(), Kind::NeedsAsync);
    assert_eq!(*block_on(handle.clone().get_async()).unwrap(), 4);
    assert_eq!(*handle.get().unwrap(), 4);
}

#[test]
fn only_singletons_have_handles() {
    let (mut services, _) = rig();
    services.part::<A, ()>(Scoped);
    services.part::<B, ()>(Transient);
    let container = services.build();
    assert_mentions(&refused(container.handle::<A>(), Kind::Unsupported), &["::A`", "scoped"]);
    refused(container.handle::<B>(), Kind::Unsupported);
    refused(container.handle::<C>(), Kind::NotRegistered);
}

#[test]
fn a_scope_factory_opens_scopes_and_does_not_keep_the_container_alive() {
    each_setup(|mut services, log, style| {
        services.closing::<A, ScopeFactory>(Singleton);
        services.closing::<B, Dep<A>>(Scoped);
        let container = services.build();
        let factory = container.fetch::<A>(style).unwrap().held::<ScopeFactory>().clone();
        let scope = factory.scope();
        assert_eq!(scope.label::<B>(style), "B1");
        scope.close_with(Outcome::Failure).unwrap();
        drop(container);
        assert_eq!((log.finalized(), log.dropped()), ("B1 A1".into(), "B1 A1".into()));
        refused(factory.scope().fetch::<B>(style), Kind::Closed);
        factory.scope().child().close().unwrap();
    });
}

#[test]
fn containers_on_one_thread_share_nothing() {
    let containers = [1_u8, 2, 3].map(|number| {
        let (mut services, _) = rig();
        services.value(number);
        services.scoped(|number: Dep<u8>| u32::from(*number));
        services.build()
    });
    for turn in 0..12 {
        assert_eq!(*containers[turn % 3].scope().get::<u32>().unwrap() as usize, turn % 3 + 1);
    }
}

#[test]
fn an_empty_container_builds_resolves_nothing_and_closes() {
    let container = Container::builder().build().unwrap();
    assert_mentions(&refused(container.get::<A>(), Kind::NotRegistered), &["::A`", "Register"]);
    refused(container.scope().get::<A>(), Kind::NotRegistered);
    container.warm_up().unwrap();
    container.close().unwrap();
}
