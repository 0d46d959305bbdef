//! A constructor that has had to wait is left in a berth, where racing callers poll or cancel it.

use crate::support::*;
use std::pin::Pin;

type Building<'a> = Pin<Box<dyn Future<Output = Result<Dep<Top>, ResolveError>> + Send + 'a>>;

/// Runs `scenario` on a scoped `Top` and on a singleton one, with a first caller that has paused.
fn with_paused(bound: usize, scenario: fn(&Container, &Scope, Building<'_>)) {
    for lifetime in [Lifetime::Scoped, Lifetime::Singleton] {
        model(Preemptions(bound), move || {
            let container = container(|services| {
                services.value(Base::new()).finalizer(Base::finalize);
                let top = match lifetime {
                    Lifetime::Scoped => services.async_scoped(Top::on_async::<Base>),
                    _ => services.async_singleton(Top::on_async::<Base>),
                };
                top.finalizer(Top::finalize);
            });
            let scope = container.scope();
            let mut first: Building<'_> = Box::pin(scope.resolve_async::<Top>());
            assert!(poll_once(first.as_mut()).is_pending());
            scenario(&container, &scope, first);
        });
    }
}

#[test]
fn the_first_caller_and_a_waiter_poll_one_paused_constructor() {
    with_paused(2, |_, scope, first| {
        let (ours, theirs) =
            race(|| block_on(first).unwrap(), || block_on(scope.resolve_async::<Top>()).unwrap());
        assert!(Dep::ptr_eq(&ours, &theirs));
        assert_eq!(made(), ["Base", "Top"]);
    });
}

#[test]
fn two_waiters_finish_a_paused_constructor_and_its_first_caller_finds_the_outcome() {
    with_paused(2, |_, scope, first| {
        let wait = || block_on(scope.get_async::<Top>()).unwrap().rely();
        race(wait, wait);
        block_on(first).unwrap().rely();
        assert_eq!(made(), ["Base", "Top"]);
    });
}

#[test]
fn a_paused_constructor_is_cancelled_while_a_waiter_polls_it() {
    with_paused(2, |_, scope, first| {
        race(|| drop(first), || block_on(scope.get_async::<Top>()).unwrap().rely());
        assert_eq!(made(), ["Base", "Top"]);
    });
}

#[test]
fn a_waiter_that_gives_up_leaves_the_paused_constructor_to_its_first_caller() {
    with_paused(2, |_, scope, first| {
        race(
            || block_on(first).unwrap().rely(),
            || drop(poll_once(std::pin::pin!(scope.get_async::<Top>()))),
        );
        assert_eq!(made(), ["Base", "Top"]);
    });
}

#[test]
fn a_paused_constructor_is_cancelled_while_a_close_polls_it() {
    with_paused(2, |container, _, first| {
        race(
            || drop(first),
            || {
                block_on(container.clone().close_async()).unwrap();
                assert_eq!(finalized(), made().into_iter().rev().collect::<Vec<_>>());
            },
        );
    });
}

#[test]
fn the_first_caller_and_a_close_poll_one_paused_constructor() {
    with_paused(2, |container, _, first| {
        race(
            || unless_closed(block_on(first)).map(|top| top.touch()),
            || {
                block_on(container.clone().close_async()).unwrap();
                assert_eq!(finalized(), ["Top", "Base"]);
            },
        );
    });
}

#[test]
fn a_constructor_that_is_cancelled_under_a_waiter_that_gives_up_holds_up_no_close() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.scoped(Base::new).finalizer(Base::finalize);
            services.async_scoped(std::future::pending::<Result<Top, &str>>);
        });
        let scope = container.scope();
        scope.get::<Base>().unwrap();
        let poll = || {
            let mut caller = Box::pin(scope.get_async::<Top>());
            assert!(poll_once(caller.as_mut()).is_pending());
            caller
        };
        let first = poll();
        race(|| drop(first), || drop(poll()));
        scope.close().unwrap();
        assert_eq!(finalized(), ["Base"]);
    });
}
