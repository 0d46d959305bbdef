//! A refused value is dropped as its error is returned, and that drop may panic.

use crate::account::metered;
use slotwire::{Container, Dep, ResolveError, Scope};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex};

struct Bomb<const KIND: u8>(bool);
type Input = Bomb<0>;
type ArcInput = Bomb<1>;
type Swappable = Bomb<2>;
type Unknown = Bomb<3>;

impl<const KIND: u8> Drop for Bomb<KIND> {
    fn drop(&mut self) {
        if self.0 {
            resume_unwind(Box::new(()));
        }
    }
}

fn container() -> Container {
    let mut services = Container::builder();
    services.input::<Input>();
    services.input::<ArcInput>();
    services.scoped(|_: Arc<ArcInput>| 0_u8);
    services.value::<Swappable>(Bomb(false)).swappable();
    services.try_singleton(|value: Dep<Swappable>| match value.0 {
        true => Err(std::fmt::Error),
        false => Ok(0_u16),
    });
    services.on_error(|_| ());
    services.build().unwrap()
}

fn provide_twice<const KIND: u8>(container: &Container) -> Result<(), ResolveError> {
    let scope = container.scope();
    scope.provide(Bomb::<KIND>(false)).unwrap();
    scope.provide(Bomb::<KIND>(true))
}

fn closed(container: Container) -> Container {
    container.clone().close().unwrap();
    container
}

#[test]
fn a_panic_in_the_drop_of_a_refused_value_leaks_nothing() {
    type Offer = fn(Container) -> Result<(), ResolveError>;
    const OFFERS: [(&str, Offer); 11] = [
        ("undeclared input", |it| it.scope().provide::<Unknown>(Bomb(true))),
        ("undeclared name", |it| it.scope().provide_named::<Input>("other", Bomb(true))),
        ("second input", |it| provide_twice::<0>(&it)),
        ("second input in an Arc", |it| provide_twice::<1>(&it)),
        ("input after the close", |it| closed(it).scope().provide::<Input>(Bomb(true))),
        ("unknown override", |it| it.scope().override_with::<Unknown>(Bomb(true))),
        ("override of a singleton", |it| it.scope().override_with::<Swappable>(Bomb(true))),
        ("unknown swap", |it| it.swap::<Unknown>(Bomb(true))),
        ("swap beside an unknown one", |it| {
            it.swapping().value::<Swappable>(Bomb(true)).value(0_u32).publish()
        }),
        ("swap after the close", |it| closed(it).swap::<Swappable>(Bomb(true))),
        ("failed check", |it| it.swapping().value::<Swappable>(Bomb(true)).publish_checked()),
    ];
    metered(|account| {
        let leaks = |&(_, offer): &(&str, Offer)| {
            let refuse = || match catch_unwind(AssertUnwindSafe(|| offer(container()))) {
                Ok(result) => assert!(result.is_err()),
                Err(panic) => assert!(panic.is::<()>(), "a panic that is not the bomb's"),
            };
            // These fill what the thread keeps for reuse, which includes the last round's block.
            (0..2).for_each(|_| refuse());
            account.growth_in(|| (0..100).for_each(|_| refuse())) >= 1000
        };
        let leaking = Vec::from_iter(OFFERS.into_iter().filter(leaks).map(|(name, _)| name));
        assert_eq!(leaking, [""; 0]);
    });
}

#[test]
fn a_panic_in_the_drop_of_an_argument_does_not_leak_the_error_of_the_next() {
    let parent = Arc::new(Mutex::new(None::<Scope>));
    let (mut services, to_close) = (Container::builder(), parent.clone());
    services.input::<u32>();
    // The close hides whether the child inherits the input, so the second parameter fails.
    services.transient(move || -> Unknown {
        _ = to_close.lock().unwrap().take().unwrap().close();
        Bomb(true)
    });
    services.scoped(|_: Dep<Unknown>, _: Option<Dep<u32>>| -> u8 { unreachable!() });
    services.on_error(|_| ());
    let container = services.build().unwrap();
    let fail = move || {
        let child = parent.lock().unwrap().insert(container.scope()).child();
        assert!(child.get::<u8>().is_err());
    };
    metered(move |account| {
        (0..100).for_each(|_| fail());
        assert_eq!(account.growth_in(|| (0..100).for_each(|_| fail())), 0);
    });
}
