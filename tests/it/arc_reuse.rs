//! A thread reuses the memory of an `Arc` that the container has emptied. No holder can tell.

use crate::support::*;
use slotwire::{CloseFailureKind, Container, Dep, Lifetime, Owned};
use std::sync::{Arc, Mutex};

#[test]
fn an_arc_that_outlives_its_scope_keeps_its_value() {
    let mut services = Container::builder();
    services.input::<String>();
    services.scoped(|name: Arc<String>| vec![name]).in_arc();
    let container = services.build().unwrap();
    let request = |number: usize| {
        let scope = container.scope();
        scope.provide(number.to_string()).unwrap();
        let names = scope.invoke(|names: Arc<Vec<Arc<String>>>| names).unwrap();
        number.is_multiple_of(2).then_some(names)
    };
    let kept: Vec<_> = (0..6).filter_map(request).collect();
    assert_eq!(kept.iter().map(|names| names[0].as_str()).collect::<Vec<_>>(), ["0", "2", "4"]);
}

#[test]
fn a_weak_pointer_never_finds_a_later_instance() {
    let (mut services, log) = rig();
    services.part::<A, ()>(Lifetime::Scoped).in_arc();
    let container = services.build();
    let first = container.scope().invoke(|a: Arc<A>| Arc::downgrade(&a)).unwrap();
    let scope = container.scope();
    let second = scope.invoke(|a: Arc<A>| a).unwrap();
    assert!(first.upgrade().is_none());
    assert_eq!((Arc::weak_count(&second), &*log.dropped()), (0, "A1"));
}

#[test]
#[cfg_attr(slotwire_no_spares, ignore = "no memory is reused")]
fn types_of_one_size_share_memory_and_keep_their_own_drops() {
    let (mut services, log) = rig();
    services.part::<A, ()>(Lifetime::Scoped).in_arc();
    services.part::<B, ()>(Lifetime::Scoped).in_arc();
    let container = services.build();
    let a = container.scope().invoke(|a: Arc<A>| Arc::as_ptr(&a).addr()).unwrap();
    let b = container.scope().invoke(|b: Arc<B>| Arc::as_ptr(&b).addr()).unwrap();
    assert_eq!((a, &*log.dropped()), (b, "A1 B1"));
}

#[test]
fn every_layout_arrives_whole_and_aligned() {
    #[derive(Clone, Debug, PartialEq)]
    #[repr(align(64))]
    struct Line(u8);

    fn round_trip<T: Clone + PartialEq + std::fmt::Debug + Send + Sync + 'static>(value: T) {
        let mut services = Container::builder();
        services.input::<T>().in_arc();
        let container = services.build().unwrap();
        for _ in 0..3 {
            let scope = container.scope();
            scope.provide(value.clone()).unwrap();
            let arc = scope.invoke(|arc: Arc<T>| arc).unwrap();
            assert_eq!(*arc, value);
            assert_eq!(std::hint::black_box(Arc::as_ptr(&arc).addr()) % align_of::<T>(), 0);
        }
    }
    round_trip(());
    round_trip([1_u8; 8]);
    round_trip(2_usize);
    round_trip(3_u128);
    round_trip(Line(4));
    round_trip([5_usize; 64]);
    round_trip([6_usize; 65]);
}

#[test]
fn a_drop_that_panics_runs_once() {
    struct Fragile(Log);

    impl Drop for Fragile {
        fn drop(&mut self) {
            self.0.record("drop", "Fragile");
            blow_up("fragile");
        }
    }
    let (mut services, log) = rig();
    let shared = log.clone();
    services.make(Lifetime::Scoped, move |()| Fragile(shared.clone())).in_arc();
    let container = services.build();
    for _ in 0..2 {
        let scope = container.scope();
        scope.get::<Fragile>().unwrap();
        assert_eq!(failure_kinds(&scope.close().unwrap_err()), [CloseFailureKind::Panicked]);
    }
    assert_eq!(log.dropped(), "Fragile Fragile");
}

#[test]
fn a_transient_is_still_its_takers_alone() {
    let mut services = Container::builder();
    services.transient(|| String::from("mine"));
    services
        .scoped(|text: Arc<String>, Owned(other): Owned<String>| (Arc::into_inner(text), other));
    let container = services.build().unwrap();
    for _ in 0..3 {
        let both: Dep<(Option<String>, String)> = container.scope().resolve().unwrap();
        assert_eq!(*both, (Some("mine".into()), "mine".into()));
    }
}

#[test]
fn another_holder_may_be_changing_the_value_at_the_close() {
    let mut services = Container::builder();
    services.scoped(|| Mutex::new(1_usize)).in_arc();
    let container = services.build().unwrap();
    let scope = container.scope();
    let counter = scope.invoke(|counter: Arc<Mutex<usize>>| counter).unwrap();
    let mut held = counter.lock().unwrap();
    scope.close().unwrap();
    container.scope().get::<Mutex<usize>>().unwrap();
    *held += 1;
    assert_eq!(*held, 2);
}

#[test]
fn the_last_holder_may_be_on_a_thread_that_then_ends() {
    let (mut services, log) = rig();
    services.part::<A, ()>(Lifetime::Scoped).in_arc();
    let container = services.build();
    let scope = container.scope();
    let arc = scope.invoke(|a: Arc<A>| a).unwrap();
    let holder = std::thread::spawn(move || arc.finalize());
    std::thread::spawn(move || scope.close().unwrap()).join().unwrap();
    holder.join().unwrap();
    assert_eq!(log.dropped(), "A1");
}
