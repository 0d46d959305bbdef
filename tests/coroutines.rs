//! A stackful coroutine can suspend inside a constructor, a finalizer or a `Drop`, so calls on one
//! thread need not end in the reverse of their order. A binary of its own, because sanitizers do not
//! follow a switch of stacks.

#[path = "it/support/mod.rs"]
mod support;

use generator::{Generator, Gn};
use slotwire::{Container, Dep, Lazy};
use support::*;

const STACK_WORDS: usize = 64 << 10;
/// More than the limit on nested resolves, in case each leaves the thread one level deeper.
const ROUNDS: usize = 70;

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Constructor,
    AsyncConstructor,
    Finalizer,
    AsyncFinalizer,
    Drop,
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    Resumed,
    /// The coroutine unwinds from where it was suspended, and its stack is freed.
    Dropped,
}

/// An input: where the scope's [`Host`] suspends.
struct Pause(Place);

impl Pause {
    fn reach(&self, place: Place) {
        if self.0 == place {
            // The form that replaces it needs a handle, which a constructor cannot be given.
            #[allow(deprecated)]
            generator::yield_with(());
        }
    }
}

/// Holds a scoped service and a singleton, so that a wrong count of either shows in the log.
struct Host(Dep<Pause>, Dep<B>, Dep<A>);

impl Drop for Host {
    fn drop(&mut self) {
        self.0.reach(Place::Drop);
        assert!(Dep::ptr_eq(self.1.held(), &self.2));
    }
}

struct Guest(Dep<Host>);
struct Nested(Dep<B>);
struct Ouroboros;

fn container() -> (Container, Log) {
    let (mut services, log) = rig();
    services.input::<Pause>();
    services.closing::<A, ()>(Singleton);
    services.closing::<B, Dep<A>>(Scoped);
    services
        .scoped(|pause: Dep<Pause>, b: Dep<B>, a: Dep<A>| {
            pause.reach(Place::Constructor);
            Host(pause, b, a)
        })
        .finalizer(|host| host.0.reach(Place::Finalizer));
    services
        .async_scoped(async |host: Dep<Host>| {
            yield_now().await;
            host.0.reach(Place::AsyncConstructor);
            ok(Guest(host))
        })
        .async_finalizer(async |guest| guest.0.0.reach(Place::AsyncFinalizer));

    services.try_scoped(|b: Lazy<B>| b.get().map(Nested));
    services.try_scoped(|itself: Lazy<Ouroboros>| itself.get().map(|_| Ouroboros));
    services.async_scoped(pending::<Result<C, Oops>>);
    (services.build(), log)
}

/// A request that is suspended in `place`.
fn suspended(container: &Container, place: Place) -> Generator<'static, (), ()> {
    let scope = container.scope();
    let mut request = Gn::new_opt(STACK_WORDS, move || {
        scope.provide(Pause(place)).unwrap();
        Task::new(scope.get_async::<Guest>()).finish().unwrap();
        // A close takes the unwinding of a dropped coroutine for a panic, and returns it.
        let reporter = scope.get::<A>().unwrap().log.clone();
        if let Err(error) = Task::new(scope.close_async()).finish() {
            reporter.report(&error);
        }
    });
    request.resume();
    assert!(!request.is_done());
    request
}

/// Goes through all that asks which constructors and finalizers are running on this thread.
fn assert_requests_work(container: &Container) {
    let scope = container.scope();
    let nested = scope.resolve::<Nested>().unwrap();
    assert!(Dep::ptr_eq(nested.0.held(), &container.resolve::<A>().unwrap()));
    let cycle = refused(scope.get::<Ouroboros>(), Kind::Cycle);
    assert_eq!(short_names(cycle.path()), "Ouroboros Ouroboros");

    let stuck = Task::stalled(scope.resolve_async::<C>());
    let close = Task::stalled(scope.clone().close_async());
    drop(stuck);
    close.finish().unwrap();
}

fn assert_may_end_oldest_first(place: Place, end: End) {
    watched(move || {
        let (container, log) = container();
        for _ in 0..ROUNDS {
            let requests = [(); 2].map(|()| suspended(&container, place));
            for mut request in requests {
                // The main stack takes and drops shares of what a suspended call holds.
                container.scope().resolve::<B>().unwrap();
                if end == End::Resumed {
                    request.resume();
                    assert!(request.is_done());
                }
            }
            assert_requests_work(&container);
        }
        assert!(end == End::Dropped || log.reported().is_empty(), "{}", log.reported_text());
        assert!(!log.dropped().contains('A'), "the singleton was dropped while it was in use");
        block_on(container.close_async()).unwrap();
        let sorted = |labels: String| {
            let mut labels = Vec::from_iter(labels.split(' ').map(str::to_owned));
            labels.sort();
            labels
        };
        assert_eq!(sorted(log.finalized()), sorted(log.made()));
        assert_eq!(sorted(log.dropped()), sorted(log.made()));
    });
}

macro_rules! oldest_first {
    ($($test:ident: $place:ident, $end:ident;)*) => {$(
        #[test]
        fn $test() {
            assert_may_end_oldest_first(Place::$place, End::$end);
        }
    )*};
}

oldest_first! {
    constructors_may_be_resumed_oldest_first: Constructor, Resumed;
    constructors_may_be_dropped_oldest_first: Constructor, Dropped;
    async_constructors_may_be_resumed_oldest_first: AsyncConstructor, Resumed;
    async_constructors_may_be_dropped_oldest_first: AsyncConstructor, Dropped;
    finalizers_may_be_resumed_oldest_first: Finalizer, Resumed;
    finalizers_may_be_dropped_oldest_first: Finalizer, Dropped;
    async_finalizers_may_be_resumed_oldest_first: AsyncFinalizer, Resumed;
    async_finalizers_may_be_dropped_oldest_first: AsyncFinalizer, Dropped;
    drops_may_be_resumed_oldest_first: Drop, Resumed;
    drops_may_be_dropped_oldest_first: Drop, Dropped;
}
