//! Any graph under any rules: what `build` says, against a naive reading of the rules.

mod reference;
mod wiring;

use crate::choices::Choices;
use slotwire::{Container, Graph, Key, Lifetime, MistakeKind, ResolveErrorKind, Rules};
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use wiring::{NAMES, Node, Role, Service};

/// Builds one graph in two orders. Returns the kinds of mistake that it has.
pub fn check(bytes: &[u8]) -> HashSet<MistakeKind> {
    let mut choices = Choices(bytes);
    let rules = choices.pick(&[Rules::Standard, Rules::Strict, Rules::Elevate]);
    let mut services = wiring::generate(&mut choices);
    let verdict = check_in_order(&services, rules);
    let shuffled: Vec<Service> = std::iter::from_fn(|| choices.take(&mut services)).collect();
    assert_eq!(check_in_order(&shuffled, rules), verdict, "order matters in {shuffled:#?}");
    verdict
}

fn check_in_order(services: &[Service], rules: Rules) -> HashSet<MistakeKind> {
    let expected = reference::judge(services, rules);
    let made = Arc::new(AtomicUsize::new(0));
    let built = wiring::register(services, rules, &made).build();
    assert_eq!(made.load(Ordering::Relaxed), 0, "`build` ran a constructor");

    let mistakes = built.as_ref().err().map_or(&[][..], |error| error.mistakes());
    let kinds: HashSet<MistakeKind> = mistakes.iter().map(|mistake| mistake.kind()).collect();
    assert_eq!(kinds, expected.mistakes, "under {rules:?}: {mistakes:#?} in {services:#?}");

    if let Ok(container) = built {
        check_view(&container.graph(), services, &expected.lifetimes);
        for (position, service) in services.iter().enumerate() {
            if services.iter().filter(|other| other.name == service.name).count() == 1 {
                assert_eq!(
                    observe(&container, services, NAMES[service.name], &made),
                    (expected.lifetimes[position], expected.needs_scope[position]),
                    "under {rules:?}: the lifetime of {service:?} in {services:#?}"
                );
            }
        }
    }
    kinds
}

/// The declared and effective lifetimes that the graph shows, and the reason for each elevation.
fn check_view(graph: &Graph, services: &[Service], lifetimes: &[Lifetime]) {
    for (position, service) in services.iter().enumerate() {
        let key = Key::of::<Node>().named(NAMES[service.name]);
        let rank = services[..position].iter().filter(|other| other.name == service.name).count();
        let info = graph.get_all(&key).nth(rank).expect("every service is in the graph");
        let shown = (info.declared_lifetime(), info.lifetime());
        assert_eq!(shown, (service.lifetime(), lifetimes[position]), "{key} in {services:#?}");

        let is_explained = info.elevated_by().map_or(shown.0 == shown.1, |cause| {
            let is_needed = service.needs().any(|(to, ..)| cause.key().name() == Some(NAMES[to]));
            is_needed && shown.0 != shown.1 && cause.lifetime() != Lifetime::Singleton
        });
        assert!(is_explained, "the reason for the lifetime of {key} in {services:#?}");
    }
}

/// The lifetime that a service shows in use, and whether the container refuses to make it.
fn observe(
    container: &Container,
    services: &[Service],
    name: &str,
    made: &AtomicUsize,
) -> (Lifetime, bool) {
    let made_before = made.load(Ordering::Relaxed);
    let refusal = container.resolve_named::<Node>(name).err();
    if let Some(error) = &refusal {
        assert_eq!(error.kind(), ResolveErrorKind::NeedsScope, "{error}");
        assert_eq!(made.load(Ordering::Relaxed), made_before, "a constructor ran before: {error}");
    }

    let scopes = [container.scope(), container.scope()];
    for (position, scope) in scopes.iter().enumerate() {
        for input in services.iter().filter(|service| service.role == Role::Input) {
            scope.provide_named(NAMES[input.name], Node(usize::MAX - position)).expect("an input");
        }
    }
    let [first, again, elsewhere] =
        [0, 0, 1].map(|scope| scopes[scope].resolve_named::<Node>(name).expect("a sound graph").0);
    let lifetime = match (first == again, first == elsewhere) {
        (true, true) => Lifetime::Singleton,
        (true, false) => Lifetime::Scoped,
        (false, _) => Lifetime::Transient,
    };
    (lifetime, refusal.is_some())
}
