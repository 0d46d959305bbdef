//! An instance that is finished wakes only those who wait for it, so that polls grow with the number
//! of services and not with its square.

use crate::support::*;
use futures_lite::future::zip;
use slotwire::{Container, Lifetime, Scope};
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::Context;

const SERVICES: usize = 300;
/// Of a service's constructor and its callers together. Waking everyone costs hundreds.
const MAX_POLLS_PER_SERVICE: usize = 16;

#[derive(Clone, Default)]
struct Polls(Arc<AtomicUsize>);

impl Polls {
    fn count<F: Future>(&self, future: F) -> impl Future<Output = F::Output> + use<F> {
        let (polls, mut future) = (self.clone(), Box::pin(future));
        poll_fn(move |context| {
            polls.0.fetch_add(1, SeqCst);
            future.as_mut().poll(context)
        })
    }
}

/// Numbers that are named for themselves. The constructor of each waits for a gate of its own.
struct Crowd {
    container: Container,
    gates: Vec<Gate>,
    polls: Polls,
}

fn crowd(lifetime: Lifetime, is_shared: bool) -> Crowd {
    let (mut services, polls) = (Container::builder(), Polls::default());
    let gates = Vec::from_iter((0..SERVICES).map(|_| Gate::new()));
    for (number, gate) in gates.iter().cloned().enumerate() {
        let polls = polls.clone();
        let make = move |()| {
            let opened = polls.count(gate.opened());
            async move {
                opened.await;
                ok(number)
            }
        };
        let service = register_async(&mut services, lifetime, make).named(number.to_string());
        if is_shared {
            service.shared_with_children();
        }
    }
    Crowd { container: services.build().unwrap(), gates, polls }
}

async fn ask(scope: Scope, number: usize) {
    assert_eq!(*scope.resolve_named_async::<usize>(&number.to_string()).await.unwrap(), number);
}

impl Crowd {
    fn start<'a>(&self, future: impl Future<Output = ()> + 'a) -> Task<'a, ()> {
        Task::stalled(self.polls.count(future))
    }

    /// Lets the constructors end one at a time, and after each runs whichever tasks were woken.
    #[track_caller]
    fn assert_few_polls_finish(&self, mut tasks: Vec<Task<'_, ()>>) {
        for gate in &self.gates {
            gate.open();
            while let Some(ended) = tasks.iter_mut().position(|task| task.run().is_some()) {
                tasks.remove(ended);
            }
        }
        // The last poll may have woken a task that had had its turn.
        tasks.into_iter().for_each(Task::finish);
        let polls = self.polls.0.load(SeqCst);
        assert!(polls <= SERVICES * MAX_POLLS_PER_SERVICE, "{polls} polls for {SERVICES} services");
    }

    #[track_caller]
    fn assert_two_callers_each_take_few_polls(&self, scope: impl Fn() -> Scope) {
        let callers = (0..SERVICES).flat_map(|number| [number; 2]);
        self.assert_few_polls_finish(callers.map(|it| self.start(ask(scope(), it))).collect());
    }
}

#[test]
fn many_singletons_with_two_callers_each_take_few_polls() {
    let crowd = crowd(Singleton, false);
    crowd.assert_two_callers_each_take_few_polls(|| crowd.container.scope());
}

#[test]
fn many_scoped_services_with_two_callers_each_take_few_polls() {
    let crowd = crowd(Scoped, false);
    let scope = crowd.container.scope();
    crowd.assert_two_callers_each_take_few_polls(|| scope.clone());
}

#[test]
fn many_shared_services_with_two_children_each_take_few_polls() {
    let crowd = crowd(Scoped, true);
    let parent = crowd.container.scope();
    crowd.assert_two_callers_each_take_few_polls(|| parent.child());
}

#[test]
fn a_warm_up_polls_only_the_constructors_that_were_woken() {
    let crowd = crowd(Singleton, false);
    let warm_up = crowd.start(async { crowd.container.warm_up_async().await.unwrap() });
    crowd.assert_few_polls_finish(vec![warm_up]);
}

#[test]
fn callers_that_arrive_during_a_warm_up_take_few_polls() {
    let crowd = crowd(Singleton, false);
    let mut tasks = vec![crowd.start(async { crowd.container.warm_up_async().await.unwrap() })];
    tasks.extend((0..SERVICES).map(|number| crowd.start(ask(crowd.container.scope(), number))));
    crowd.assert_few_polls_finish(tasks);
}

#[test]
fn a_close_that_waits_for_many_constructors_takes_few_polls() {
    let crowd = crowd(Scoped, false);
    let scope = crowd.container.scope();
    let too_late = async |number: usize| {
        refused(scope.resolve_named_async::<usize>(&number.to_string()).await, Kind::Closed);
    };
    let mut tasks = Vec::from_iter((0..SERVICES).map(|number| crowd.start(too_late(number))));
    tasks.push(crowd.start(async { scope.clone().close_async().await.unwrap() }));
    crowd.assert_few_polls_finish(tasks);
}

#[test]
fn a_waiter_is_woken_by_its_own_instance_and_by_no_other() {
    for lifetime in [Singleton, Scoped] {
        let crowd = crowd(lifetime, false);
        let scope = crowd.container.scope();
        let [own, other, others_waiter] = [0, 1, 1].map(|it| Task::stalled(ask(scope.clone(), it)));
        let wakes = Arc::new(AtomicUsize::new(0));
        let counter = wakes.clone();
        let waker = waker(move || _ = counter.fetch_add(1, SeqCst));
        let mut waiter = pin!(ask(scope.clone(), 0));
        assert!(waiter.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());

        crowd.gates[1].open();
        [other, others_waiter].into_iter().for_each(Task::finish);
        assert_eq!(wakes.load(SeqCst), 0);
        crowd.gates[0].open();
        own.finish();
        assert_ne!(wakes.load(SeqCst), 0);
    }
}

#[test]
fn a_task_that_awaits_one_instance_twice_sleeps_until_that_is_finished() {
    for lifetime in [Singleton, Scoped] {
        let crowd = crowd(lifetime, false);
        let scope = crowd.container.scope();
        let both = Task::stalled(zip(ask(scope.clone(), 0), ask(scope.clone(), 0)));
        crowd.gates[0].open();
        both.finish();
    }
}

#[test]
fn waiters_for_a_stuck_constructor_do_not_keep_waking_each_other() {
    for lifetime in [Singleton, Scoped] {
        let crowd = crowd(lifetime, false);
        let scope = crowd.container.scope();
        let mut callers = [(); 3].map(|()| crowd.start(ask(scope.clone(), 0)));
        (0..100).for_each(|_| callers.iter_mut().for_each(Task::assert_waits));
        let polls = crowd.polls.0.load(SeqCst);
        assert!(polls <= MAX_POLLS_PER_SERVICE, "{polls} polls while nothing happened");
    }
}

#[test]
fn waiters_for_the_second_of_two_stuck_constructors_do_not_keep_waking_each_other() {
    let crowd = crowd(Scoped, false);
    let scope = crowd.container.scope();
    let _other = Task::stalled(ask(scope.clone(), 1));
    let mut callers = [(); 3].map(|()| crowd.start(ask(scope.clone(), 0)));
    (0..100).for_each(|_| callers.iter_mut().for_each(Task::assert_waits));
    let polls = crowd.polls.0.load(SeqCst);
    assert!(polls <= MAX_POLLS_PER_SERVICE, "{polls} polls while nothing happened");
}
