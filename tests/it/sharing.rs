//! Scoped services that the outermost scope shares with its descendants.

use crate::support::*;
use slotwire::{Dep, Factory, Lazy, Outcome, Scope, interface};
use std::sync::{Arc, Barrier};

#[test]
fn it_is_built_once_and_finalized_by_the_outermost_scope() {
    each_setup(|mut services, log, style| {
        services.closing::<A, ()>(Scoped).shared_with_children();
        services.closing::<B, Dep<A>>(Scoped);
        let container = services.build();
        let scope = container.scope();
        for _ in 0..2 {
            let child = scope.child();
            assert_eq!(child.fetch::<B>(style).unwrap().held::<Dep<A>>().label, "A1");
            assert_eq!(child.label::<A>(style), "A1");
            child.close().unwrap();
        }
        assert_eq!(scope.label::<A>(style), "A1");
        assert_eq!((log.finalized(), log.dropped()), ("B1 B2".into(), "B1 B2".into()));
        scope.close().unwrap();
        assert_eq!((log.finalized(), log.dropped()), ("B1 B2 A1".into(), "B1 B2 A1".into()));
        container.scope().child().inject::<Dep<A>>(style).unwrap();
        assert_eq!(log.made(), "A1 B1 B2 A2");
    });
}

#[test]
fn its_finalizer_learns_the_outcome_of_the_outermost_scope() {
    let (mut services, log) = rig();
    (services.part::<A, ()>(Scoped).shared_with_children())
        .finalizer_with(|a, ending| a.log.record("outcome", format!("{:?}", ending.outcome())));
    let container = services.build();
    let scope = container.scope();
    let child = scope.child();
    child.get::<A>().unwrap();
    child.close_with(Outcome::Failure).unwrap();
    scope.close().unwrap();
    assert_eq!(log.subjects("outcome"), "Success");
}

#[test]
fn every_level_of_a_deep_family_sees_one_instance() {
    each_style(|mut services, log, style| {
        services.closing::<A, ()>(Scoped).shared_with_children();
        services.closing::<B, Arc<A>>(Scoped).shared_with_children();
        let container = services.build();
        let family = std::iter::successors(Some(container.scope()), |it| Some(it.child()));
        let family: Vec<Scope> = family.take(if cfg!(miri) { 5 } else { 300 }).collect();
        for scope in family.iter().rev() {
            assert_eq!([scope.label::<B>(style), scope.label::<A>(style)], ["B1", "A1"]);
        }
        family[1].clone().close().unwrap();
        assert_eq!(log.finalized(), "");
        family[0].clone().close().unwrap();
        assert_eq!(log.finalized(), "B1 A1");
    });
}

#[test]
fn its_interfaces_and_decorators_are_shared_with_it() {
    each_setup(|mut services, log, style| {
        services
            .make(Scoped, |()| Word::<0>("core"))
            .provides(interface!(dyn Text))
            .shared_with_children();
        let wrapped = log.clone();
        services.wrap(move |inner: Dep<dyn Text>, ()| layer(&wrapped.make::<A>(()).label, inner));
        services
            .make(Scoped, |(dep, arc): (Dep<dyn Text>, Arc<dyn Text>)| [dep.text(), arc.text()]);
        let container = services.build();
        let scope = container.scope();
        for scope in [scope.child(), scope.child(), scope.clone()] {
            assert_eq!(*scope.fetch::<[String; 2]>(style).unwrap(), ["A1(core)"; 2]);
        }
    });
}

#[test]
fn a_child_reaches_it_through_transients_and_deferred_parameters() {
    each_style(|mut services, log, style| {
        services.part::<A, ()>(Scoped).shared_with_children();
        services.part::<B, Dep<A>>(Transient);
        services.part::<C, (Dep<B>, Lazy<A>, Factory<B>)>(Scoped);
        let container = services.build();
        let scope = container.scope();
        let child = scope.child();
        let holder = child.fetch::<C>(style).unwrap();
        let (_, lazy, factory) = holder.held::<(Dep<B>, Lazy<A>, Factory<B>)>();
        assert_eq!(block_on(lazy.get_async()).unwrap().label, "A1");
        assert_eq!(block_on(factory.make_async()).unwrap().held::<Dep<A>>().label, "A1");
        assert_eq!(scope.label::<A>(style), "A1");
        assert_eq!(log.made(), "A1 B1 C1 B2");
    });
}

#[test]
fn what_it_holds_outlives_the_child_that_asked_first() {
    each_style(|mut services, log, style| {
        services.closing::<A, ()>(Transient);
        services.part::<B, ()>(Scoped).shared_with_children();
        services.closing::<C, (Dep<A>, Lazy<B>)>(Scoped).shared_with_children();
        let container = services.build();
        let scope = container.scope();
        let shared = scope.child().fetch::<C>(style).unwrap();
        assert_eq!(log.finalized(), "");
        assert_eq!(block_on(shared.held::<(Dep<A>, Lazy<B>)>().1.get_async()).unwrap().label, "B1");
        scope.close().unwrap();
        assert_eq!(log.finalized(), "C1 A1");
    });
}

#[test]
fn it_sees_the_inputs_of_the_outermost_scope_only() {
    each_setup(|mut services, _, style| {
        services.input::<u8>();
        services.make(Scoped, |user: Dep<u8>| u16::from(*user)).shared_with_children();
        services.make(Scoped, |(own, shared): (Dep<u8>, Dep<u16>)| (*own, *shared));
        services.make(Scoped, |user: Option<Dep<u8>>| user.is_some()).shared_with_children();
        let container = services.build();
        let scope = container.scope();
        let child = scope.child();
        child.provide(2_u8).unwrap();
        assert!(!*child.fetch::<bool>(style).unwrap());
        let error = refused(child.fetch::<(u8, u16)>(style), Kind::MissingInput);
        assert_mentions(&error, &["`u8` is an input", "outermost", "`u16` is shared"]);
        assert_eq!(short_names(error.path()), "(u8, u16) u16 u8");
        scope.provide(1_u8).unwrap();
        assert_eq!(*child.fetch::<(u8, u16)>(style).unwrap(), (2, 1));
    });
}

#[test]
fn a_failure_reaches_the_child_and_is_not_kept() {
    each_style(|mut services, _, style| {
        let is_up = Arc::new(std::sync::OnceLock::new());
        let seen = is_up.clone();
        services
            .try_make(Scoped, move |()| seen.get().copied().ok_or(Oops("down")))
            .shared_with_children();
        services.part::<A, Dep<u8>>(Scoped);
        let container = services.build();
        let scope = container.scope();
        let child = scope.child();
        let error = refused(child.fetch::<A>(style), Kind::Constructor);
        assert_eq!(short_names(error.path()), "A u8");
        assert!(error.into_source().unwrap().is::<Oops>());
        is_up.set(1_u8).unwrap();
        assert_eq!(child.label::<A>(style), "A1");
    });
}

#[test]
fn children_on_several_threads_build_it_once() {
    each_style(|mut services, log, style| {
        const ROUNDS: usize = if cfg!(miri) { 1 } else { 30 };
        services.closing::<A, ()>(Scoped).shared_with_children();
        let container = services.build();
        for round in 1..=ROUNDS {
            let (scope, start) = (container.scope(), Barrier::new(3));
            std::thread::scope(|threads| {
                for _ in 0..3 {
                    threads.spawn(|| {
                        let child = scope.child();
                        start.wait();
                        assert_eq!(child.label::<A>(style), format!("A{round}"));
                    });
                }
            });
            scope.close().unwrap();
            assert_eq!(log.take(), format!("make:A{round} finalize:A{round} drop:A{round}"));
        }
    });
}

/// An `A` that is shared, and whose constructor waits for the gate.
fn gated() -> (slotwire::Container, Log, Gate) {
    let ((mut services, log), gate) = (rig(), Gate::new());
    slow::<A>(&mut services, Scoped, &log, &gate)
        .shared_with_children()
        .finalizer(|a| a.finalize());
    (services.build(), log, gate)
}

#[test]
fn a_waiting_child_takes_over_from_one_that_is_cancelled() {
    let (container, log, gate) = gated();
    let scope = container.scope();
    let [first, second, third] = [(); 3].map(|()| scope.child());
    refused(first.get::<A>(), Kind::NeedsAsync);
    let building = Task::stalled(first.resolve_async::<A>());
    let waiting = [&second, &third].map(|child| Task::stalled(child.resolve_async::<A>()));
    drop(building);
    first.close().unwrap();
    gate.open();
    assert_eq!(waiting.map(|task| task.finish().unwrap().label.clone()), ["A1", "A1"]);
    assert_eq!((scope.child().label::<A>(Style::Sync), log.made()), ("A1".into(), "A1".into()));
}

#[test]
fn closing_the_outermost_scope_waits_for_the_constructor_that_a_child_started() {
    let (container, log, gate) = gated();
    let scope = container.scope();
    let child = scope.child();
    let building = Task::stalled(child.resolve_async::<A>());
    let closing = Task::stalled(scope.close_async());
    gate.open();
    refused(building.finish(), Kind::Closed);
    closing.finish().unwrap();
    assert_eq!(log.finalized(), "A1");
}

#[test]
fn a_child_that_closes_while_it_builds_leaves_the_instance_to_the_outermost_scope() {
    let (container, log, gate) = gated();
    let scope = container.scope();
    let child = scope.child();
    let building = Task::stalled(child.resolve_async::<A>());
    child.clone().close().unwrap();
    gate.open();
    refused(building.finish(), Kind::Closed);
    assert_eq!((scope.label::<A>(Style::Sync), log.finalized()), ("A1".into(), String::new()));
}

#[test]
fn an_override_holds_in_its_scope_and_below() {
    each_style(|mut services, _, style| {
        services
            .make(Scoped, |()| Word::<0>("real"))
            .provides(interface!(dyn Text))
            .shared_with_children();
        services
            .make(Scoped, |(word, text): (Dep<Word>, Dep<dyn Text>)| [word.text(), text.text()]);
        let container = services.build();
        let seen = |scope: &Scope| scope.fetch::<[String; 2]>(style).unwrap().join(" ");

        let scope = container.scope();
        let child = scope.child();
        child.override_with::<dyn Text>(Box::new(Word::<1>("mock")) as Box<dyn Text>).unwrap();
        let family = [&child.child(), &child, &scope.child(), &scope];
        assert_eq!(family.map(seen), ["real mock", "real mock", "real real", "real real"]);
        refused(scope.override_with::<Word>(Word("late")), Kind::AlreadyProvided);

        let scope = container.scope();
        scope.override_with::<Word>(Word("mock")).unwrap();
        assert_eq!(seen(&scope.child()), "mock mock");
    });
}

#[test]
fn a_family_keeps_its_version_across_a_swap() {
    let (mut services, _) = rig();
    services.value(1_u8).swappable();
    services.scoped(|number: Dep<u8>| u16::from(*number)).shared_with_children();
    let container = services.build();
    let scope = container.scope();
    container.swap(2_u8).unwrap();
    assert_eq!(*scope.child().get::<u16>().unwrap(), 1);
    assert_eq!(*container.scope().get::<u16>().unwrap(), 2);
    refused(container.get::<u16>(), Kind::NeedsScope);
}
