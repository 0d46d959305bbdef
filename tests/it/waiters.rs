//! A waiter that has gone leaves nothing behind.

use crate::support::*;
use futures_lite::future::poll_once;
use slotwire::{Container, Ending, Lazy, Lifetime, Outcome, StopSignal};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Context;
use std::time::{Duration, Instant};

const WAITERS: usize = 10_000;

/// Hands out a new waker for each poll, and counts those that still exist.
#[derive(Default)]
struct Wakers(Arc<()>);

impl Wakers {
    #[track_caller]
    fn poll(&self, future: Pin<&mut impl Future>) {
        let token = self.0.clone();
        let waker = waker(move || _ = &token);
        assert!(future.poll(&mut Context::from_waker(&waker)).is_pending());
    }

    fn held(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

#[track_caller]
fn assert_cancelled_leave_no_waker<F: Future>(count: usize, mut wait: impl FnMut() -> F) {
    let wakers = Wakers::default();
    (0..count).for_each(|_| wakers.poll(pin!(wait())));
    assert_eq!(wakers.held(), 0, "wakers held for {count} waiters that have gone");
}

/// The constructor of `A` waits for the gate.
fn gated(lifetime: Lifetime) -> (Container, Gate) {
    let ((mut services, log), gate) = (rig(), Gate::new());
    slow::<A>(&mut services, lifetime, &log, &gate);
    (services.build(), gate)
}

fn assert_waiters_for_an_instance_leave(lifetime: Lifetime) {
    let (container, gate) = gated(lifetime);
    let scope = container.scope();
    let [builder, patient] = [(); 2].map(|()| Task::stalled(scope.resolve_async::<A>()));
    assert_cancelled_leave_no_waker(WAITERS, || scope.resolve_async::<A>());
    // Those who left took no wake-up with them.
    gate.open();
    assert_eq!([patient, builder].map(|task| task.finish().unwrap().label.clone()), ["A1"; 2]);
}

#[test]
fn cancelled_waiters_for_a_singleton_leave_no_waker() {
    assert_waiters_for_an_instance_leave(Singleton);
}

#[test]
fn cancelled_waiters_for_a_scoped_service_leave_no_waker() {
    assert_waiters_for_an_instance_leave(Scoped);
}

#[test]
fn cancelled_children_that_waited_for_a_shared_service_leave_no_waker() {
    let (mut services, log) = rig();
    slow::<A>(&mut services, Scoped, &log, &Gate::new()).shared_with_children();
    let container = services.build();
    let parent = container.scope();
    let _builder = Task::stalled(parent.resolve_async::<A>());
    assert_cancelled_leave_no_waker(WAITERS, async || parent.child().resolve_async::<A>().await);
}

#[test]
fn cancelled_uses_of_a_lazy_leave_no_waker() {
    let (container, _gate) = gated(Scoped);
    let scope = container.scope();
    let _builder = Task::stalled(scope.resolve_async::<A>());
    let lazy: Lazy<A> = scope.inject(Style::Sync).unwrap();
    assert_cancelled_leave_no_waker(WAITERS, || lazy.get_async());
}

#[test]
fn cancelled_warm_ups_leave_no_waker() {
    let (container, _gate) = gated(Singleton);
    let _builder = Task::stalled(container.resolve_async::<A>());
    assert_cancelled_leave_no_waker(WAITERS, || container.warm_up_async());
}

#[test]
fn cancelled_shutdowns_leave_no_waker() {
    let container = Container::builder().build().unwrap();
    let _open = container.scope();
    assert_cancelled_leave_no_waker(WAITERS, || container.clone().shutdown(None));
    let distant = Instant::now() + Duration::from_secs(3_600);
    assert_cancelled_leave_no_waker(100, || container.clone().shutdown(Some(distant)));
}

#[test]
fn cancelled_closes_that_waited_for_a_constructor_leave_no_waker() {
    let ending = Ending::new(Outcome::Success);
    for ending in [ending, ending.with_deadline(Instant::now() + Duration::from_secs(3_600))] {
        let (container, _gate) = gated(Scoped);
        let scopes = [(); 100].map(|()| container.scope());
        let _builders = scopes.each_ref().map(|scope| Task::stalled(scope.resolve_async::<A>()));
        let mut closes = scopes.iter().map(|scope| scope.clone().close_async_with(ending));
        assert_cancelled_leave_no_waker(scopes.len(), || closes.next().unwrap());
    }
}

#[test]
fn cancelled_waits_for_a_stop_signal_leave_no_waker() {
    let container = Container::builder().build().unwrap();
    let stop: StopSignal = container.inject(Style::Sync).unwrap();
    assert_cancelled_leave_no_waker(WAITERS, || stop.wait());
}

#[test]
fn a_waiter_that_moves_between_tasks_leaves_only_its_latest_waker() {
    for lifetime in [Singleton, Scoped] {
        let (container, _gate) = gated(lifetime);
        let scope = container.scope();
        let _builder = Task::stalled(scope.resolve_async::<A>());
        let (mut waiter, wakers) = (pin!(scope.resolve_async::<A>()), Wakers::default());
        (0..WAITERS).for_each(|_| wakers.poll(waiter.as_mut()));
        assert_eq!(wakers.held(), 1);
    }
}

/// Registers a `T` whose constructor polls its `Lazy<U>` once, and then waits for the gate alone.
fn impatient<T: Part, U: Part>(services: &mut Rig, lifetime: Lifetime, log: &Log, gate: &Gate) {
    let (log, gate) = (log.clone(), gate.clone());
    register_async(services, lifetime, move |other: Lazy<U>| {
        let (log, opened) = (log.clone(), gate.opened());
        async move {
            assert!(poll_once(other.get_async()).await.is_none());
            opened.await;
            ok(log.make::<T>(()))
        }
    });
}

/// Registers a `T` whose constructor waits for the gate, and then for its `Lazy<U>`.
fn patient<T: Part, U: Part>(services: &mut Rig, lifetime: Lifetime, gate: &Gate) {
    let gate = gate.clone();
    register_async(services, lifetime, move |other: Lazy<U>| {
        let opened = gate.opened();
        async move {
            opened.await;
            other.get_async().await.map(|other| other.log.make::<T>(()))
        }
    });
}

#[test]
fn a_constructor_that_gave_up_on_a_lazy_may_be_awaited_by_that_service() {
    for lifetime in [Singleton, Scoped] {
        let ((mut services, log), [gate_of_a, gate_of_b]) = (rig(), [(); 2].map(|()| Gate::new()));
        impatient::<A, B>(&mut services, lifetime, &log, &gate_of_a);
        patient::<B, A>(&mut services, lifetime, &gate_of_b);
        let container = services.build();
        let scope = container.scope();
        let mut b = Task::stalled(scope.resolve_async::<B>());
        let a = Task::stalled(scope.resolve_async::<A>());
        gate_of_b.open();
        assert!(b.run().map(|result| result.unwrap()).is_none());
        gate_of_a.open();
        a.finish().unwrap();
        b.finish().unwrap();
        assert_eq!(log.made(), "A1 B1");
    }
}

/// `B` waits for `C`. In between, `A` polls `B` once, which must not leave `A` waiting for `C`.
#[test]
fn a_constructor_that_gave_up_on_a_lazy_is_no_part_of_a_later_cycle() {
    for lifetime in [Singleton, Scoped] {
        let (mut services, log) = rig();
        let [gate_of_a, gate_of_b, gate_of_c] = [(); 3].map(|()| Gate::new());
        impatient::<A, B>(&mut services, lifetime, &log, &gate_of_a);
        patient::<B, C>(&mut services, lifetime, &gate_of_b);
        patient::<C, A>(&mut services, lifetime, &gate_of_c);
        let container = services.build();
        let scope = container.scope();
        let mut c = Task::stalled(scope.resolve_async::<C>());
        let b = Task::stalled(scope.resolve_async::<B>());
        gate_of_b.open();
        let a = Task::stalled(scope.resolve_async::<A>());
        gate_of_c.open();
        assert!(c.run().map(|result| result.unwrap()).is_none());
        gate_of_a.open();
        a.finish().unwrap();
        c.finish().unwrap();
        b.finish().unwrap();
        assert_eq!(log.made(), "A1 C1 B1");
    }
}
