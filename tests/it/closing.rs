//! Closing with sync finalizers: order, failures, outcomes and what survives.

use crate::support::*;
use slotwire::CloseFailureKind::{Failed, Panicked, ScopesOpen};
use slotwire::{Dep, Ending, Outcome, Scope};
use std::error::Error;
use std::thread;
use std::time::{Duration, Instant};

#[test]
fn each_instance_is_finalized_and_dropped_newest_first() {
    each_setup(|services, _, style| {
        for lifetime in [Singleton, Scoped] {
            let (mut services, log) = services.another();
            services.closing::<A, Dep<C>>(lifetime);
            services.part::<B, ()>(lifetime);
            services.closing::<C, ()>(lifetime);
            services.closing::<D, ()>(lifetime);
            let container = services.build();
            let scope = container.scope();
            scope.label::<D>(style);
            scope.label::<B>(style);
            scope.label::<A>(style);
            assert_eq!(log.take(), "make:D1 make:B1 make:C1 make:A1");
            scope.close().unwrap();
            container.close().unwrap();
            assert_eq!(
                log.take(),
                "finalize:A1 drop:A1 finalize:C1 drop:C1 drop:B1 finalize:D1 drop:D1"
            );
        }
    });
}

#[test]
fn children_close_before_their_parent_even_if_their_services_are_older() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Scoped);
    let container = services.build();
    let parent = container.scope();
    let child = parent.child();
    let grandchild = child.child();
    for scope in [&grandchild, &child, &parent] {
        scope.get::<A>().unwrap();
    }
    parent.close().unwrap();
    assert_eq!(log.finalized(), "A1 A2 A3");
    refused(grandchild.get::<A>(), Kind::Closed);
    child.close().unwrap();
    drop(grandchild);
    assert_eq!(log.finalized(), "A1 A2 A3");
}

#[test]
fn several_finalizers_on_one_service_all_run_in_the_order_added() {
    let (mut services, log) = rig();
    services
        .part::<A, ()>(Scoped)
        .finalizer(|a| a.log.record("finalize", "first"))
        .finalizer(|_| Err(Oops("second")))
        .async_finalizer(|a| async move { a.log.record("finalize", "third") })
        .finalizer(|a| a.log.record("finalize", "fourth"));
    let container = services.build();
    let scope = container.scope();
    scope.get::<A>().unwrap();
    assert_eq!(failure_kinds(&block_on(scope.close_async()).unwrap_err()), [Failed]);
    assert_eq!(log.finalized(), "first third fourth");
}

#[test]
fn a_finalizer_that_fails_or_panics_stops_no_other() {
    for lifetime in [Singleton, Scoped] {
        let (mut services, log) = rig();
        services.closing::<A, ()>(lifetime);
        services.closing::<B, Dep<A>>(lifetime).finalizer(|_| Err(Oops("disk full")));
        services.closing::<C, Dep<B>>(lifetime).finalizer(|_| blow_up("out of range"));
        services.closing::<D, Dep<C>>(lifetime).finalizer(|_| Err(Oops("timeout")));
        let container = services.build();
        let scope = container.scope();
        scope.get::<D>().unwrap();
        let error = scope.close().and_then(|()| container.close()).unwrap_err();
        assert_eq!(failure_kinds(&error), [Failed, Panicked, Failed]);
        assert_mentions(&error, &["::B`", "disk full", "::C`", "out of range", "::D`", "timeout"]);
        assert_eq!(error.source().unwrap().downcast_ref(), Some(&Oops("timeout")));
        let last = &error.failures()[2];
        assert_eq!(last.source().unwrap().downcast_ref(), Some(&Oops("disk full")));
        assert_eq!(last.service(), Some(&slotwire::Key::of::<B>()));
        assert_eq!([log.finalized(), log.dropped()], ["D1 C1 B1 A1"; 2]);
        assert_eq!(log.reported(), []);
    }
}

#[test]
fn the_failures_of_children_reach_whoever_closes_the_parent() {
    let (mut services, _) = rig();
    services.part::<A, ()>(Scoped).finalizer(|_| Err(Oops("disk full")));
    let container = services.build();
    let parent = container.scope();
    let children = [parent.child(), parent.child()];
    children.iter().for_each(|child| _ = child.get::<A>().unwrap());
    assert_eq!(failure_kinds(&parent.close().unwrap_err()), [Failed; 2]);
}

#[test]
fn a_value_is_finalized_whether_or_not_anything_resolved_it() {
    let (mut services, log) = rig();
    services.closing::<C, Dep<A>>(Singleton);
    services.value(log.make::<A>(())).finalizer(|a| a.finalize());
    services.value(log.make::<B>(())).finalizer(|b| b.finalize());
    let container = services.build();
    container.get::<C>().unwrap();
    container.close().unwrap();
    assert_eq!([log.finalized(), log.dropped()], ["C1 B1 A1"; 2]);
}

fn record_outcome(a: &A, ending: Ending) {
    a.log.record("outcome", format!("{:?}", ending.outcome()));
}

#[test]
fn a_finalizer_learns_how_its_scope_ended() {
    let (mut services, log) = rig();
    services.part::<A, ()>(Scoped).finalizer_with(record_outcome);
    let container = services.build();
    let outcome_of = |end: fn(Scope)| {
        let scope = container.scope();
        scope.get::<A>().unwrap();
        end(scope);
        let outcome = log.subjects("outcome");
        log.take();
        outcome
    };
    assert_eq!(outcome_of(|scope| scope.close().unwrap()), "Success");
    assert_eq!(outcome_of(|scope| block_on(scope.close_async()).unwrap()), "Success");
    assert_eq!(outcome_of(|scope| scope.close_with(Outcome::Failure).unwrap()), "Failure");
    assert_eq!(outcome_of(drop), "Abandoned");
    let unwinding = |scope| assert_blows_up("bug", || (scope, blow_up_later()));
    assert_eq!(outcome_of(unwinding), "Abandoned");
    let with_open_child = |scope: Scope| {
        let child = scope.child();
        child.get::<A>().unwrap();
        scope.close().unwrap();
    };
    assert_eq!(outcome_of(with_open_child), "Abandoned Success");
}

fn blow_up_later() -> u8 {
    blow_up("bug")
}

#[test]
fn a_finalizer_learns_the_deadline_even_in_a_child() {
    let (mut services, log) = rig();
    let deadline = Instant::now() + Duration::from_secs(3600);
    services.part::<A, ()>(Scoped).finalizer_with(move |a, ending| {
        a.log.record("deadline", format!("{:?}", ending.deadline().map(|at| at == deadline)));
    });
    let container = services.build();
    let (plain, hurried) = (container.scope(), container.scope());
    let child = hurried.child();
    for scope in [&plain, &hurried, &child] {
        scope.get::<A>().unwrap();
    }
    plain.close().unwrap();
    hurried.close_with(Ending::new(Outcome::Success).with_deadline(deadline)).unwrap();
    assert_eq!(log.subjects("deadline"), "None Some(true) Some(true)");
}

#[test]
fn dropping_the_last_clone_closes_and_sends_errors_to_the_hook() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Singleton).finalizer(|_| blow_up("bug"));
    services.closing::<B, Dep<A>>(Scoped).finalizer(|_| Err(Oops("disk full")));
    let container = services.build();
    let scope = container.scope();
    scope.get::<B>().unwrap();
    drop((scope.clone(), container.clone()));
    assert_eq!(log.finalized(), "");
    drop(scope);
    assert_eq!((log.finalized(), log.reported()), ("B1".into(), vec![Failed]));
    drop(container);
    assert_eq!((log.finalized(), log.reported()), ("B1 A1".into(), vec![Failed, Panicked]));
}

#[test]
fn drop_does_not_panic_even_if_the_hook_does_during_an_unwind() {
    let (mut services, log) = rig();
    services.on_error(|_| blow_up("hook"));
    services.closing::<A, ()>(Scoped).finalizer(|_| blow_up("finalizer"));
    let container = services.build();
    assert_blows_up("handler", || {
        let scope = container.scope();
        scope.get::<A>().unwrap();
        blow_up("handler")
    });
    assert_eq!(log.take(), "make:A1 finalize:A1 drop:A1");
}

#[test]
fn after_a_close_other_clones_get_closed_and_a_second_close_does_nothing() {
    each_style(|mut services, log, style| {
        services.closing::<A, ()>(Singleton).finalizer(|_| Err(Oops("once")));
        services.closing::<B, Dep<A>>(Scoped).finalizer(|_| Err(Oops("once")));
        services.part::<C, ()>(Transient);
        services.input::<u8>();
        let container = services.build();
        let scope = container.scope();
        scope.label::<B>(style);
        scope.clone().close().unwrap_err();
        assert_mentions(&refused(scope.get::<B>(), Kind::Closed), &["::B`", "closed"]);
        refused(scope.get::<A>(), Kind::Closed);
        refused(scope.fetch::<C>(style), Kind::Closed);
        refused(scope.inject::<Dep<A>>(style), Kind::Closed);
        refused(scope.provide(1_u8), Kind::Closed);
        refused(scope.child().fetch::<B>(style), Kind::Closed);
        scope.clone().close().unwrap();
        block_on(scope.close_async()).unwrap();

        container.clone().close().unwrap_err();
        refused(container.get::<A>(), Kind::Closed);
        refused(container.fetch::<C>(style), Kind::Closed);
        refused(container.scope().fetch::<B>(style), Kind::Closed);
        refused(container.handle::<A>(), Kind::Closed);
        refused(container.warm_up(), Kind::Closed);
        container.clone().close().unwrap();
        block_on(container.close_async()).unwrap();
        assert_eq!((log.made(), log.finalized()), ("A1 B1".into(), "B1 A1".into()));
    });
}

#[test]
fn a_stray_dep_delays_the_drop_of_what_it_reaches_and_no_finalizer() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Singleton);
    services.closing::<B, Dep<A>>(Scoped);
    services.closing::<C, Dep<B>>(Scoped);
    services.closing::<D, ()>(Scoped);
    let container = services.build();
    let scope = container.scope();
    scope.get::<D>().unwrap();
    scope.get::<C>().unwrap();
    let stray = scope.resolve::<B>().unwrap();
    scope.close().unwrap();
    container.close().unwrap();
    assert_eq!((log.finalized(), log.dropped()), ("C1 B1 D1 A1".into(), "C1 D1".into()));
    assert_eq!(stray.held::<Dep<A>>().label, "A1");
    thread::spawn(|| drop(stray)).join().unwrap();
    assert_eq!(log.dropped(), "C1 D1 B1 A1");
}

#[test]
fn a_ref_stays_valid_while_its_clone_outlives_the_close() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Singleton);
    services.closing::<B, ()>(Scoped);
    let container = services.build();
    let scope = container.scope();
    let (singleton, scoped) = (scope.get::<A>().unwrap(), scope.get::<B>().unwrap());
    scope.clone().close().unwrap();
    container.close().unwrap();
    assert_eq!((log.finalized(), log.dropped()), ("B1 A1".into(), String::new()));
    assert_eq!([&singleton.label, &scoped.label], ["A1", "B1"]);
    drop(scope);
    assert_eq!(log.dropped(), "B1 A1");
}

#[test]
fn an_instance_finished_after_the_close_began_is_finalized_before_its_dependencies() {
    watched(|| {
        for (lifetime, closes_container) in
            [(Scoped, false), (Transient, false), (Scoped, true), (Singleton, true)]
        {
            let (mut services, log) = rig();
            let (entered, release) = (Gate::new(), Gate::new());
            let gates = (entered.clone(), release.clone());
            services.closing::<A, ()>(if closes_container { Singleton } else { Scoped });
            let slow = move |a: Dep<A>| {
                gates.0.open();
                gates.1.wait();
                a.log.make::<B>(a.clone())
            };
            services.make(lifetime, slow).finalizer(|b| b.finalize());
            let container = services.build();
            let scope = container.scope();
            thread::scope(|threads| {
                threads.spawn(|| refused(scope.resolve::<B>(), Kind::Closed));
                entered.wait();
                match closes_container {
                    true => container.clone().close().unwrap(),
                    false => scope.clone().close().unwrap(),
                }
                release.open();
            });
            assert_eq!(log.finalized(), "B1 A1");
        }
    });
}

#[test]
fn closing_the_container_closes_open_scopes_first_and_counts_them() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Scoped).finalizer_with(record_outcome);
    services.closing::<B, ()>(Singleton);
    let container = services.build();
    let (parent, _unused) = (container.scope(), container.scope());
    let child = parent.child();
    container.scope().close().unwrap();
    parent.get::<A>().unwrap();
    child.get::<A>().unwrap();
    container.get::<B>().unwrap();
    assert_eq!(container.close_with(Outcome::Success).unwrap(), 3);
    assert_eq!(log.finalized(), "A2 A1 B1");
    assert_eq!(log.subjects("outcome"), "Abandoned Abandoned");
    refused(parent.get::<B>(), Kind::Closed);
}

#[test]
fn open_scopes_are_told_to_the_caller_with_an_error_or_else_to_the_hook() {
    for fails in [false, true] {
        let (mut services, log) = rig();
        services
            .value(fails)
            .finalizer(|&fails| if fails { Err(Oops("disk full")) } else { Ok(()) });
        let container = services.build();
        let _open = [container.scope(), container.scope()];
        let closed = container.close();
        if fails {
            assert_eq!(closed.unwrap_err().open_scopes(), 2);
        } else {
            closed.unwrap();
            assert_eq!(log.reported(), [ScopesOpen]);
            assert_mentions(&log.reported_text(), &["2 scopes", "shutdown"]);
        }
    }
}
