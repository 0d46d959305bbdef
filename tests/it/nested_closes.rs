//! `close_async` inside a constructor, a finalizer or a `Drop` waits as it does anywhere, unless it
//! would be waiting for itself.

use crate::support::*;
use futures_lite::FutureExt;
use futures_lite::future::{Boxed, zip};
use slotwire::{CloseError, Container, Dep, Scope};
use std::sync::Mutex;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Place {
    Constructor,
    AsyncConstructor,
    Finalizer,
    AsyncFinalizer,
    Drop,
}

const PLACES: [Place; 5] = [
    Place::Constructor,
    Place::AsyncConstructor,
    Place::Finalizer,
    Place::AsyncFinalizer,
    Place::Drop,
];

/// An input: what the scope's [`Host`] is to do.
struct Errand(Mutex<Option<Boxed<()>>>);

impl Errand {
    fn take(&self) -> Boxed<()> {
        self.0.lock().unwrap().take().unwrap()
    }

    /// Gives up where an executor would hang. The errand then never logs its result.
    fn run(&self) {
        Task::new(self.take()).run();
    }
}

struct Host(Dep<Errand>, Place);

impl Drop for Host {
    fn drop(&mut self) {
        if self.1 == Place::Drop {
            self.0.run();
        }
    }
}

/// A [`Host`] runs its errand in `place`. `A` is slow to build, and fails to commit.
struct World {
    container: Container,
    log: Log,
    gate: Gate,
}

fn world(place: Place) -> World {
    let ((mut services, log), gate) = (rig(), Gate::new());
    slow::<A>(&mut services, Scoped, &log, &gate).finalizer(|_| oops("the commit failed"));
    transactions(&mut services, &log);
    services.input::<Errand>();
    let host = move |errand| Host(errand, place);
    match place {
        Place::Constructor => services.scoped(move |errand: Dep<Errand>| {
            errand.run();
            host(errand)
        }),
        Place::AsyncConstructor => services.async_scoped(move |errand: Dep<Errand>| async move {
            yield_now().await;
            errand.take().await;
            ok(host(errand))
        }),
        Place::Finalizer => services.scoped(host).finalizer(|host| host.0.run()),
        Place::AsyncFinalizer => services.scoped(host).async_finalizer(async |host| {
            yield_now().await;
            host.0.take().await;
        }),
        Place::Drop => services.scoped(host),
    };
    World { container: services.build(), log, gate }
}

/// Builds a [`Host`] in `scope` and closes that, so the errand runs wherever its place is.
async fn host(scope: Scope, errand: impl Future<Output = ()> + Send + 'static) {
    scope.provide(Errand(Mutex::new(Some(errand.boxed())))).unwrap();
    if let Err(error) = scope.get_async::<Host>().await {
        assert_eq!(error.kind(), Kind::Closed, "{error}");
    }
    // The errand may have ended the scope already.
    let _ = scope.close_async().await;
}

type Close = Boxed<Result<(), CloseError>>;

/// `arrange` gets the host's world, and another. It returns the host's scope, a scope in which `A`
/// is then being built, and a close that covers the second and not the first.
fn assert_waits_in(places: &[Place], arrange: fn(&World, &World) -> (Scope, Scope, Close)) {
    let result_in = |&place: &Place| {
        let (own, foreign) = (world(place), world(place));
        let (hosts_scope, busy, close) = arrange(&own, &foreign);
        let building = Task::stalled(busy.resolve_async::<A>());
        let (log, gates) = (own.log.clone(), [own.gate.clone(), foreign.gate.clone()]);
        let errand = async move {
            let (closed, ()) = zip(close, async { gates.iter().for_each(Gate::open) }).await;
            let has_failed = closed.is_err_and(|error| error.to_string().contains("commit failed"));
            log.record("result", if has_failed { "the commit failed" } else { "nothing failed" });
        };
        Task::new(host(hosts_scope, errand)).finish();
        refused(building.finish(), Kind::Closed);
        (place, own.log.subjects("result"))
    };
    let expected = places.iter().map(|&place| (place, "the commit failed".to_owned()));
    assert_eq!(Vec::from_iter(places.iter().map(result_in)), Vec::from_iter(expected));
}

#[test]
fn the_close_of_an_unrelated_scope_waits_for_its_constructor() {
    assert_waits_in(&PLACES, |own, _| {
        let busy = own.container.scope();
        (own.container.scope(), busy.clone(), busy.close_async().boxed())
    });
}

#[test]
fn the_close_of_a_scope_of_another_container_waits_for_its_constructor() {
    assert_waits_in(&PLACES, |own, foreign| {
        let busy = foreign.container.scope();
        (own.container.scope(), busy.clone(), busy.close_async().boxed())
    });
}

#[test]
fn the_close_of_another_container_waits_for_its_constructors() {
    assert_waits_in(&PLACES, |own, foreign| {
        let close = foreign.container.clone().close_async();
        (own.container.scope(), foreign.container.scope(), close.boxed())
    });
}

#[test]
fn the_close_of_an_unrelated_scope_waits_for_a_constructor_in_its_child() {
    assert_waits_in(&PLACES, |own, _| {
        let parent = own.container.scope();
        (own.container.scope(), parent.child(), parent.close_async().boxed())
    });
}

#[test]
fn the_close_of_a_sibling_waits_for_its_constructor() {
    assert_waits_in(&PLACES, |own, _| {
        let parent = own.container.scope();
        let (hosts_scope, busy) = (parent.child(), parent.child());
        let close = busy.clone().close_async();
        let keeping_the_parent = async move { (close.await, parent).0 };
        (hosts_scope, busy, keeping_the_parent.boxed())
    });
}

/// By the time of a finalizer, the children have closed.
#[test]
fn a_constructors_close_of_a_child_of_its_scope_waits_for_the_constructor_there() {
    assert_waits_in(&[Place::Constructor, Place::AsyncConstructor], |own, _| {
        let parent = own.container.scope();
        let busy = parent.child();
        (parent, busy.clone(), busy.close_async().boxed())
    });
}

/// The host is in the last of three generations. `close` covers it, so it cannot be waited for.
fn assert_returns_in(places: &[Place], close: fn(&Container, &[Scope; 3]) -> Close) {
    for (&place, is_indirect) in places.iter().flat_map(|it| [(it, false), (it, true)]) {
        println!("in {place:?}, through the host of another container: {is_indirect}");
        let (own, foreign) = (world(place), world(place));
        let outermost = own.container.scope();
        let parent = outermost.child();
        let line = [outermost, parent.clone(), parent.child()];
        line[2].get::<Tx>().unwrap();
        let (log, close) = (own.log.clone(), close(&own.container, &line));
        let mut errand = async move {
            let _ = close.await;
            log.record("result", "returned");
        }
        .boxed();
        if is_indirect {
            errand = host(foreign.container.scope(), errand).boxed();
        }
        let [_outermost, _parent, hosts_scope] = line;
        Task::new(host(hosts_scope, errand)).finish();
        assert_eq!(own.log.subjects("result"), "returned");
        assert_eq!(own.log.outcomes().split_whitespace().count(), 1);
    }
}

/// A `Drop` cannot hold its own scope: it runs only once no clone of that is left.
#[test]
fn awaiting_the_close_of_ones_own_scope_does_not_hang() {
    assert_returns_in(&PLACES[..4], |_, [.., own]| own.clone().close_async().boxed());
}

#[test]
fn awaiting_the_close_of_an_ancestor_does_not_hang() {
    assert_returns_in(&PLACES, |_, [_, parent, _]| parent.clone().close_async().boxed());
    assert_returns_in(&PLACES, |_, [outermost, ..]| outermost.clone().close_async().boxed());
}

#[test]
fn awaiting_the_close_of_ones_own_container_does_not_hang() {
    assert_returns_in(&PLACES, |container, _| container.clone().close_async().boxed());
}
