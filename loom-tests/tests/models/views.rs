//! A trait object that is cast on its wire, against an override of it.

use crate::support::*;
use std::convert::Infallible;

trait Versioned: Send + Sync {
    fn number(&self) -> u32;
}

impl Versioned for Base {
    fn number(&self) -> u32 {
        self.touch();
        self.version
    }
}

struct User(Dep<dyn Versioned>);
struct SlowUser(Dep<dyn Versioned>);

fn with_trait() -> Container {
    container(|services| {
        let base = services.scoped(|| Base::version(1)).finalizer(Base::finalize);
        base.provides(interface!(dyn Versioned));
        services.scoped(User);
        services.async_scoped(async |view| Ok::<_, Infallible>(SlowUser(view)));
    })
}

/// Whether the override was accepted.
fn override_trait(scope: &Scope) -> bool {
    let mock: Box<dyn Versioned> = Box::new(Base::version(2).excused());
    let refusal = scope.override_with::<dyn Versioned>(mock).err();
    refusal.inspect(|error| assert_eq!(error.kind(), ResolveErrorKind::AlreadyProvided)).is_none()
}

#[test]
fn an_override_of_a_trait_is_refused_or_is_what_a_racing_dependent_gets() {
    model(Preemptions(3), || {
        let container = with_trait();
        let scope = container.scope();
        let (is_overridden, seen) =
            race(|| override_trait(&scope), || scope.get::<User>().unwrap().0.number());
        assert_eq!(seen, if is_overridden { 2 } else { 1 });
        assert_eq!(scope.get::<dyn Versioned>().unwrap().number(), seen);
    });
}

#[test]
fn an_override_of_a_trait_is_refused_or_is_what_a_racing_async_dependent_gets() {
    model(Preemptions(3), || {
        let container = with_trait();
        let scope = container.scope();
        let (is_overridden, seen) = race(
            || override_trait(&scope),
            || block_on(scope.get_async::<SlowUser>()).unwrap().0.number(),
        );
        assert_eq!(seen, if is_overridden { 2 } else { 1 });
    });
}

#[test]
fn an_override_of_a_trait_is_refused_or_is_what_a_racing_caller_gets() {
    model(Preemptions(3), || {
        let container = with_trait();
        let scope = container.scope();
        let (is_overridden, seen) =
            race(|| override_trait(&scope), || scope.get::<dyn Versioned>().unwrap().number());
        assert_eq!(seen, if is_overridden { 2 } else { 1 });
    });
}

#[test]
fn an_override_of_a_service_is_refused_or_is_what_its_trait_shows() {
    model(Preemptions(3), || {
        let container = with_trait();
        let scope = container.scope();
        let (is_overridden, seen) = race(
            || scope.override_with::<Base>(Base::version(2).excused()).is_ok(),
            || scope.get::<User>().unwrap().0.number(),
        );
        assert_eq!(seen, if is_overridden { 2 } else { 1 });
    });
}

#[test]
fn a_view_keeps_its_service_past_a_racing_close() {
    model(Preemptions(3), || {
        let container = with_trait();
        let scope = container.scope();
        let view = scope.get::<User>().unwrap().0.clone();
        race(move || assert_eq!(view.number(), 1), || scope.close().unwrap());
        assert_eq!(dropped(), ["Base"]);
    });
}
