//! Calls that overlap in one family of scopes, and constructors with very many operands.

use crate::support::*;
use slotwire::CloseFailureKind::Failed;
use slotwire::{CloseError, Container, Dep, FromParam, Lifetime, Param, Scope, cloning};
use std::error::Error;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{TryRecvError, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{hint, thread};

/// The constructors of `A` and `B` each wait for their gate. The finalizer of `C` fails, and that of
/// `D`, which comes next, is async.
struct Gated {
    container: Container,
    log: Log,
    spawned: Spawned,
    gate_of_a: Gate,
    gate_of_b: Gate,
}

fn gated() -> Gated {
    let ((mut services, log), gate_of_a, gate_of_b) = (rig(), Gate::new(), Gate::new());
    let spawned = Spawned::install(&mut services);
    transactions(&mut services, &log);
    slow::<A>(&mut services, Scoped, &log, &gate_of_a).finalizer(|a| a.finalize());
    slow::<B>(&mut services, Scoped, &log, &gate_of_b);
    services.part::<C, Dep<D>>(Scoped).finalizer(|_| oops("the flush failed"));
    services.part::<D, ()>(Scoped).async_finalizer(async |d| d.finalize());
    Gated { container: services.build(), log, spawned, gate_of_a, gate_of_b }
}

/// The descendant's own error has gone to someone else, so the close has only the outcome to go by.
#[track_caller]
fn assert_fails_for_a_descendant(closed: Result<(), CloseError>, log: &Log) {
    assert_eq!(log.outcomes(), "Failure");
    let error = closed.expect_err("the transaction rolled back");
    assert_eq!(failure_kinds(&error), [Failed]);
    assert_mentions(&error, &["a child scope failed to close"]);
}

#[test]
fn close_async_fails_if_the_container_closed_the_child_that_failed() {
    let Gated { container, log, spawned, gate_of_b, .. } = gated();
    let parent = container.scope();
    parent.get::<Tx>().unwrap();
    let (older, newer) = (parent.child(), parent.child());
    older.get::<C>().unwrap();
    let b = Task::stalled(newer.resolve_async::<B>());
    let close = Task::stalled(parent.close_async());

    let of_container = container.clone().close();
    assert_eq!(failure_kinds(&of_container.unwrap_err()), [Failed]);
    spawned.nudge();
    gate_of_b.open();
    refused(b.finish(), Kind::Closed);
    spawned.nudge();

    assert_fails_for_a_descendant(close.finish(), &log);
    // The rest of the container's close is still queued, and its own spawner holds that queue.
    spawned.run();
}

#[test]
fn close_async_fails_if_a_grandchild_failed_in_a_close_that_nobody_awaits() {
    let Gated { container, log, spawned, gate_of_a, gate_of_b } = gated();
    let outermost = container.scope();
    outermost.get::<Tx>().unwrap();
    let parent = outermost.child();
    let (older, newer) = (parent.child(), parent.child());
    older.get::<C>().unwrap();
    let a = Task::stalled(older.resolve_async::<A>());
    let b = Task::stalled(newer.resolve_async::<B>());
    drop(parent);
    let close = Task::stalled(outermost.close_async());

    gate_of_a.open();
    refused(a.finish(), Kind::Closed);
    spawned.run();
    gate_of_b.open();
    refused(b.finish(), Kind::Closed);
    spawned.run();

    assert_fails_for_a_descendant(close.finish(), &log);
}

/// Spins first, since a thread that has slept would start too late to race.
fn spin_until(mut is_done: impl FnMut() -> bool) {
    for spins in (0_u64..).take_while(|_| !is_done()) {
        if spins < 2_000 { hint::spin_loop() } else { thread::yield_now() }
    }
}

/// Runs both sides on one scope, round after round and with varying head starts, for up to a second.
/// What `there` returns is kept until `here` has returned.
fn race<T: Send>(
    open: impl Fn() -> Scope,
    there: impl Fn(&Scope) -> T + Send,
    here: impl Fn(Scope),
) {
    let dawdle = |steps: usize| (0..steps).for_each(|step| _ = hint::black_box(step));
    let ((rounds, due), (results, ended)) = (channel::<(usize, Scope)>(), channel());
    let (begun, start) = (&AtomicUsize::new(0), Instant::now());
    // The channels move in, so that a panic on either side ends the other.
    thread::scope(move |threads| {
        threads.spawn(move || {
            spin_until(|| {
                loop {
                    let (round, scope) = match due.try_recv() {
                        Ok(next) => next,
                        Err(error) => return error == TryRecvError::Disconnected,
                    };
                    begun.store(round, SeqCst);
                    dawdle(round % 37 * 4);
                    _ = results.send(there(&scope));
                }
            });
        });
        for round in (1..=20_000).take_while(|&it| it == 1 || start.elapsed() < RACING) {
            let scope = open();
            rounds.send((round, scope.clone())).unwrap();
            spin_until(|| begun.load(SeqCst) == round);
            dawdle(round % 101 * 4);
            here(scope);
            spin_until(|| match ended.try_recv() {
                Err(TryRecvError::Disconnected) => panic!("the other side has panicked"),
                result => result.is_ok(),
            });
        }
    });
}

const RACING: Duration = Duration::from_secs(1);

#[test]
fn a_close_that_races_with_a_new_child_has_finalized_when_it_returns() {
    let (mut services, is_finalized) = (Container::builder(), Arc::new(AtomicBool::new(false)));
    let flag = is_finalized.clone();
    services.scoped(|| Tx).finalizer(move |_| flag.store(true, SeqCst));
    let container = services.build().unwrap();
    let open = || {
        is_finalized.store(false, SeqCst);
        let parent = container.scope();
        parent.get::<Tx>().unwrap();
        // A parent that has had a child looks for children when it closes.
        parent.child().close().unwrap();
        parent
    };
    race(open, Scope::child, |parent| {
        parent.close().unwrap();
        assert!(is_finalized.load(SeqCst), "the close has left its work to a refused child");
    });
}

#[test]
fn a_child_accepts_its_own_input_while_it_is_inheriting_its_parents() {
    let mut services = Container::builder();
    services.input::<u32>();
    let container = services.build().unwrap();
    let parent = container.scope();
    parent.provide(1_u32).unwrap();
    let inherit = |child: &Scope| assert!(matches!(*child.get::<u32>().unwrap(), 1 | 2));
    race(
        || parent.child(),
        inherit,
        |child| {
            child.provide(2_u32).unwrap();
            assert_eq!(*child.get::<u32>().unwrap(), 2);
        },
    );
    assert_eq!(*parent.get::<u32>().unwrap(), 1);
}

/// Where a paused constructor lies depends on what its scope has been through.
fn after_each_history(test: fn(Scope, Gated)) {
    type History = fn(&Scope);
    let histories: [(&str, History); 3] = [
        ("nothing", |_| {}),
        ("a child", |scope| scope.child().close().unwrap()),
        ("a waiter", |scope| drop([(); 2].map(|()| Task::stalled(scope.resolve_async::<B>())))),
    ];
    for (name, history) in histories {
        println!("after {name}");
        let gated = gated();
        let scope = gated.container.scope();
        history(&scope);
        test(scope, gated);
    }
}

#[test]
fn dropping_a_resolve_that_a_waiter_has_finished_leaves_another_service_pending() {
    after_each_history(|scope, Gated { log, gate_of_a, gate_of_b, container: _open, .. }| {
        let [first, waiter] = [(); 2].map(|()| Task::stalled(scope.resolve_async::<A>()));
        gate_of_a.open();
        assert_eq!(waiter.finish().unwrap().label, "A1");
        let mut other = Task::stalled(scope.resolve_async::<B>());

        drop(first);
        other.assert_waits();
        gate_of_b.open();
        assert_eq!(other.finish().unwrap().label, "B1");
        scope.close().unwrap();
        assert_eq!(log.take(), "make:A1 make:B1 drop:B1 finalize:A1 drop:A1");
    });
}

#[test]
fn dropping_a_resolve_that_has_failed_under_a_waiter_leaves_the_second_attempt_pending() {
    let ((mut services, log), gates) = (rig(), [Gate::new(), Gate::new()]);
    let (maker, waits, attempts) = (log.clone(), gates.clone(), AtomicUsize::new(0));
    register_async(&mut services, Scoped, move |()| {
        let attempt = attempts.fetch_add(1, SeqCst);
        let (a, opened) = (maker.make::<A>(()), waits[attempt].opened());
        async move {
            opened.await;
            if attempt == 0 { Err(Oops("no connection")) } else { Ok(a) }
        }
    });
    let container = services.build();
    let scope = container.scope();
    let [first, mut waiter] = [(); 2].map(|()| Task::stalled(scope.resolve_async::<A>()));
    gates[0].open();
    waiter.assert_waits();
    assert_eq!(log.take(), "make:A1 drop:A1 make:A2");

    drop(first);
    waiter.assert_waits();
    gates[1].open();
    assert_eq!(waiter.finish().unwrap().label, "A2");
    assert_eq!(log.take(), "");
}

#[test]
fn a_waiter_finishes_a_paused_constructor_whose_caller_has_stopped() {
    after_each_history(|scope, Gated { log, gate_of_a, container: _open, .. }| {
        let [first, waiter] = [(); 2].map(|()| Task::stalled(scope.resolve_async::<A>()));
        gate_of_a.open();
        assert_eq!(waiter.finish().unwrap().label, "A1");
        assert_eq!(first.finish().unwrap().label, "A1");
        assert_eq!(log.made(), "A1");
    });
}

#[test]
fn a_waiter_starts_a_cancelled_constructor_again() {
    after_each_history(|scope, Gated { log, gate_of_a, container: _open, .. }| {
        let [first, mut waiter] = [(); 2].map(|()| Task::stalled(scope.resolve_async::<A>()));
        drop(first);
        waiter.assert_waits();
        gate_of_a.open();
        assert_eq!(waiter.finish().unwrap().label, "A1");
        scope.close().unwrap();
        assert_eq!(log.take(), "make:A1 finalize:A1 drop:A1");
    });
}

#[test]
fn cancelling_a_paused_constructor_lets_a_close_go_on() {
    after_each_history(|scope, Gated { log, container: _open, .. }| {
        scope.get::<Tx>().unwrap();
        let paused = Task::stalled(scope.resolve_async::<A>());
        let close = Task::stalled(scope.clone().close_async());
        assert_eq!(log.outcomes(), "");
        drop(paused);
        close.finish().unwrap();
        assert_eq!(log.take(), "outcome:Success");
    });
}

#[test]
fn close_async_finishes_a_paused_constructor_whose_caller_has_stopped() {
    after_each_history(|scope, Gated { log, gate_of_a, container: _open, .. }| {
        let paused = Task::stalled(scope.resolve_async::<A>());
        let close = Task::stalled(scope.clone().close_async());
        gate_of_a.open();
        close.finish().unwrap();
        assert_eq!(log.finalized(), "A1");
        refused(paused.finish(), Kind::Closed);
    });
}

#[test]
fn a_sync_close_is_finished_by_the_caller_of_a_paused_constructor() {
    after_each_history(|scope, Gated { log, gate_of_a, container: _open, .. }| {
        scope.get::<Tx>().unwrap();
        let paused = Task::stalled(scope.resolve_async::<A>());
        scope.clone().close().unwrap();
        assert_eq!(log.outcomes(), "");
        gate_of_a.open();
        refused(paused.finish(), Kind::Closed);
        assert_eq!(log.take(), "make:A1 finalize:A1 outcome:Success");
    });
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    Error,
    Panic,
}

/// Goes off once.
struct Fuse(Mutex<Option<Fault>>);

/// A parameter that goes wrong if the fuse does, and has only a `Dep` for an operand.
struct Fragile;

impl FromParam for Fragile {
    type Source = Dep<Fuse>;

    fn from_param(fuse: Dep<Fuse>) -> Result<Self, Box<dyn Error + Send + Sync>> {
        let fault = fuse.0.lock().unwrap().take();
        match fault {
            None => Ok(Self),
            Some(Fault::Error) => Err(Oops("a parameter failed").into()),
            Some(Fault::Panic) => blow_up("a parameter panicked"),
        }
    }
}

fn sorted(labels: &str) -> Vec<&str> {
    let mut labels = Vec::from_iter(labels.split_whitespace());
    labels.sort_unstable();
    labels
}

/// Makes a `D` that takes `P`, after each fault and after none, and keeps it until all has closed.
/// `labels` reads what it holds, which is `held` instances.
fn drops_each_instance_once<P: Param + Send + Sync>(
    template: &Rig,
    register: impl Fn(&mut Rig),
    (held, labels): (usize, fn(&P) -> Vec<&str>),
) {
    let faults = [None, Some(Fault::Error), Some(Fault::Panic)];
    for (lifetime, fault) in [Scoped, Transient].into_iter().flat_map(|it| faults.map(|f| (it, f)))
    {
        for outlives_its_scope in [false, true] {
            println!("{lifetime:?}, {fault:?}, outlives its scope: {outlives_its_scope}");
            let ((mut services, log), style) = (template.another(), template.style);
            services.value(Fuse(Mutex::new(fault)));
            register(&mut services);
            services.part::<D, P>(lifetime);
            let container = services.build();
            let scope = container.scope();
            match fault {
                None => {}
                Some(Fault::Error) => _ = refused(scope.fetch::<D>(style), Kind::Constructor),
                Some(Fault::Panic) => {
                    assert_blows_up("a parameter panicked", || scope.fetch::<D>(style))
                }
            }
            let taker = Some(scope.fetch::<D>(style).unwrap()).filter(|_| outlives_its_scope);
            scope.close().unwrap();
            container.close().unwrap();

            if let Some(taker) = taker {
                let (dropped, labels) = (log.dropped(), labels(taker.held::<P>()));
                let dropped = sorted(&dropped);
                assert_eq!(labels.len(), held);
                assert!(labels.iter().all(|it| !dropped.contains(it)), "dropped: {dropped:?}");
            }
            assert_eq!(sorted(&log.dropped()), sorted(&log.made()));
        }
    }
}

fn list<T: Part>(services: &mut Rig, lifetimes: &[Lifetime], count: usize) {
    for &lifetime in lifetimes.iter().cycle().take(count) {
        services.part::<T, ()>(lifetime).listed();
    }
}

fn labels_of<T: Part>(members: &[impl AsRef<T>]) -> impl Iterator<Item = &str> {
    members.iter().map(|member| member.as_ref().label.as_str())
}

#[test]
fn mixed_operands_beyond_32_are_each_dropped_once() {
    type Half = (Vec<Dep<A>>, Vec<Arc<B>>, Option<Dep<C>>, Option<Arc<u8>>);
    type Operands = (Half, Fragile, Half);
    fn labels((before, _, after): &Operands) -> Vec<&str> {
        let halves = [before, after].into_iter().flat_map(|(deps, arcs, present, absent)| {
            assert!(absent.is_none());
            labels_of::<A>(deps)
                .chain(labels_of::<B>(arcs))
                .chain(labels_of::<C>(present.as_slice()))
        });
        halves.collect()
    }
    each_style(|services, _, _| {
        let register = |services: &mut Rig| {
            list::<A>(services, &ALL_LIFETIMES, 12);
            list::<B>(services, &ALL_LIFETIMES, 12);
            services.part::<C, ()>(Transient);
        };
        drops_each_instance_once::<Operands>(&services, register, (50, labels));
    });
}

/// With nothing but `Dep`s, a scoped constructor reads its operands straight from its loans.
#[test]
fn plain_deps_beyond_32_are_each_dropped_once() {
    type Six = (Dep<A>, Dep<B>, Dep<A>, Dep<B>, Dep<A>, Dep<B>);
    type Operands = (Six, Six, Six, Fragile, Six, Six, Six);
    fn labels(all: &Operands) -> Vec<&str> {
        let sixes = [&all.0, &all.1, &all.2, &all.4, &all.5, &all.6].into_iter();
        let probes =
            sixes.flat_map::<[&Probe; 6], _>(|it| [&it.0, &it.1, &it.2, &it.3, &it.4, &it.5]);
        probes.map(|probe| probe.label.as_str()).collect()
    }
    each_style(|services, _, _| {
        let register = |services: &mut Rig| {
            services.part::<A, ()>(Scoped);
            services.part::<B, ()>(Singleton);
        };
        drops_each_instance_once::<Operands>(&services, register, (36, labels));
    });
}

/// Only 127 can be loans, and the rest are counted.
#[test]
fn deps_beyond_127_are_each_dropped_once() {
    type Operands = (Vec<Dep<A>>, Fragile, Vec<Dep<B>>);
    fn labels((before, _, after): &Operands) -> Vec<&str> {
        labels_of::<A>(before).chain(labels_of::<B>(after)).collect()
    }
    each_style(|services, _, _| {
        for (before, after) in [(63, 63), (63, 64), (200, 10), (10, 200)] {
            let register = |services: &mut Rig| {
                list::<A>(services, &[Scoped, Singleton], before);
                list::<B>(services, &[Scoped, Singleton], after);
            };
            drops_each_instance_once::<Operands>(&services, register, (before + after, labels));
        }
    });
}

#[test]
fn a_clone_that_panics_drops_the_transients_on_both_sides_of_it() {
    struct Touchy;
    impl Clone for Touchy {
        fn clone(&self) -> Self {
            blow_up("the clone panicked")
        }
    }
    each_style(|mut services, log, style| {
        services.part::<A, ()>(Transient);
        services.part::<B, ()>(Transient);
        services.part::<C, ()>(Scoped);
        services.transient(|| Touchy);
        services
            .scoped(cloning(|_: Dep<A>, _: Arc<B>, _: Touchy, _: Dep<A>, _: Arc<B>, _: Dep<C>| Tx));
        let container = services.build();
        let scope = container.scope();
        assert_blows_up("the clone panicked", || scope.fetch::<Tx>(style));
        assert_eq!(sorted(&log.dropped()), ["A1", "A2", "B1", "B2"]);
        scope.close().unwrap();
        assert_eq!(sorted(&log.dropped()), ["A1", "A2", "B1", "B2", "C1"]);
    });
}
