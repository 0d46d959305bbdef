//! A scope that lives for days does not grow with what has come and gone in it.

use crate::account::metered;
use crate::requests::polling::{block_on, poll_once, round_trip};
use slotwire::{Container, Dep, Factory, Lazy, Scope};
use std::collections::VecDeque;
use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

const WARM_UP: usize = 1_000;
const MEASURED: usize = 20_000;
/// Far less than a byte for each round.
const SLACK: usize = 4096;

struct Session(u8);
struct Query(Dep<Session>);
struct Fetched(Dep<Session>);
struct Broken;
struct BrokenLater;
struct Panicky;
struct Stuck;
struct StuckTransient;
struct StuckSingleton;

async fn never<T>() -> Result<T, &'static str> {
    pending().await
}

fn container() -> Container {
    let mut services = Container::builder();
    services.scoped(|| Session(7)).finalizer(|_| ());
    services.transient(Query).in_arc();
    services.async_transient(async |session: Dep<Session>| {
        round_trip().await;
        Ok::<_, &str>(Fetched(session))
    });
    services.try_scoped(|_: Dep<Query>| Err::<Broken, _>("broken"));
    services.async_scoped(async |_: Dep<Session>| {
        round_trip().await;
        Err::<BrokenLater, _>("broken")
    });
    services.scoped(|_: Dep<Session>| -> Panicky { std::panic::resume_unwind(Box::new(())) });
    services.async_scoped(|_: Dep<Session>| never::<Stuck>());
    services.async_transient(|_: Dep<Session>| never::<StuckTransient>()).finalizer(|_| ());
    services.async_singleton(never::<StuckSingleton>);
    services.build().unwrap()
}

/// `prepare` returns one round, and whatever that keeps lasts through all of them.
fn assert_no_growth_with<R: FnMut(&Scope)>(prepare: impl FnOnce(&Scope) -> R + Send + 'static) {
    metered(move |account| {
        let container = container();
        let scope = container.scope();
        let mut round = prepare(&scope);
        (0..WARM_UP).for_each(|_| round(&scope));
        let growth = account.growth_in(|| (0..MEASURED).for_each(|_| round(&scope)));
        assert!(growth < SLACK, "{growth} bytes stay after {MEASURED} rounds");
    });
}

fn assert_no_growth(round: fn(&Scope)) {
    assert_no_growth_with(move |_| round);
}

/// Polls once, as a task of its own would: with a waker that no other has.
fn give_up_on(future: impl Future) {
    struct Task;
    impl Wake for Task {
        fn wake(self: Arc<Self>) {}
    }
    let waker = Waker::from(Arc::new(Task));
    assert!(pin!(future).poll(&mut Context::from_waker(&waker)).is_pending());
}

fn used_child(parent: &Scope) -> Scope {
    let child = parent.child();
    assert_eq!(child.get::<Session>().unwrap().0, 7);
    child
}

#[test]
fn untracked_transients_leave_it_no_larger() {
    assert_no_growth(|scope| {
        let fetched = block_on(scope.resolve_async::<Fetched>()).unwrap();
        let check = |query: Arc<Query>, lazy: Lazy<Query>, factory: Factory<Query>| {
            for session in [&query.0, &lazy.get().unwrap().0, &factory.make().unwrap().0] {
                assert!(Dep::ptr_eq(session, &fetched.0));
            }
        };
        scope.invoke(check).unwrap();
    });
}

#[test]
fn constructors_that_fail_or_panic_leave_it_no_larger() {
    assert_no_growth(|scope| {
        assert!(scope.get::<Broken>().is_err());
        assert!(std::panic::catch_unwind(|| _ = scope.get::<Panicky>()).is_err());
    });
}

#[test]
fn async_constructors_that_fail_leave_it_no_larger() {
    assert_no_growth(|scope| assert!(block_on(scope.get_async::<BrokenLater>()).is_err()));
}

#[test]
fn cancelled_constructors_leave_it_no_larger() {
    assert_no_growth(|scope| {
        give_up_on(scope.get_async::<Stuck>());
        give_up_on(scope.get_async::<StuckTransient>());
        give_up_on(scope.get_async::<StuckSingleton>());
    });
}

#[test]
fn constructors_that_are_cancelled_under_a_waiter_leave_it_no_larger() {
    assert_no_growth(|scope| {
        let mut builder = pin!(scope.get_async::<Stuck>());
        assert!(poll_once(builder.as_mut()).is_pending());
        give_up_on(scope.get_async::<Stuck>());
    });
}

fn assert_waiters_do_not_pile_up<T: Send + Sync + 'static>() {
    assert_no_growth_with(|scope| {
        let scope = scope.clone();
        let mut builder = Box::pin(async move { scope.resolve_async::<T>().await });
        assert!(poll_once(builder.as_mut()).is_pending());
        move |scope: &Scope| {
            let _still_building = &builder;
            give_up_on(scope.get_async::<T>());
        }
    });
}

#[test]
fn tasks_that_gave_up_on_a_scoped_service_leave_it_no_larger() {
    assert_waiters_do_not_pile_up::<Stuck>();
}

#[test]
fn tasks_that_gave_up_on_a_singleton_leave_it_no_larger() {
    assert_waiters_do_not_pile_up::<StuckSingleton>();
}

#[test]
fn closed_children_leave_it_no_larger() {
    assert_no_growth(|scope| {
        used_child(scope).close().unwrap();
        block_on(used_child(scope).close_async()).unwrap();
        drop(used_child(&used_child(scope)));
    });
}

#[test]
fn closed_children_leave_it_no_larger_while_an_old_one_stays_open() {
    assert_no_growth_with(|scope| {
        let old = used_child(scope);
        move |scope: &Scope| {
            used_child(scope).close().unwrap();
            assert!(old.is_open());
        }
    });
}

/// The one that closes is never the newest, nor the oldest.
#[test]
fn children_that_overlap_leave_it_no_larger() {
    assert_no_growth_with(|scope| {
        let mut open = VecDeque::from_iter((0..8).map(|_| used_child(scope)));
        move |scope: &Scope| {
            open.remove(1).unwrap().close().unwrap();
            open.push_back(used_child(scope));
        }
    });
}
