//! The wiring rules, applied by brute force. It shares no code with the library.

use super::wiring::{Count, How, Service};
use slotwire::Lifetime::{self, Scoped, Singleton, Transient};
use slotwire::{MistakeKind, Rules};
use std::collections::HashSet;

pub(super) struct Verdict {
    pub(super) mistakes: HashSet<MistakeKind>,
    pub(super) lifetimes: Vec<Lifetime>,
    pub(super) needs_scope: Vec<bool>,
}

/// A dependent, its dependency, and how it is taken.
type Edge = (usize, usize, How);

pub(super) fn judge(services: &[Service], rules: Rules) -> Verdict {
    let mut mistakes = HashSet::new();
    let mut report = |kind: MistakeKind, applies: bool| mistakes.extend(applies.then_some(kind));
    let named = |name: usize| (0..services.len()).filter(move |&at| services[at].name == name);

    let mut edges: Vec<Edge> = Vec::new();
    for (from, service) in services.iter().enumerate() {
        report(MistakeKind::Duplicate, !service.is_listed && named(service.name).count() > 1);
        for (name, how, count) in service.needs() {
            let found = named(name).count();
            let is_list = found > 1 && named(name).all(|at| services[at].is_listed);
            report(MistakeKind::Missing, found == 0 && count == Count::One);
            report(MistakeKind::Ambiguous, is_list && count != Count::All);
            edges.extend(named(name).map(|to| (from, to, how)));
        }
    }
    report(MistakeKind::Cycle, has_cycle(services.len(), &edges));

    let (lifetimes, needs_scope) = settle(services, &edges, rules);
    for (service, &lifetime) in services.iter().zip(&lifetimes) {
        let is_tracked = lifetime == Transient && service.has_finalizer;
        report(MistakeKind::TransientFinalizer, is_tracked && rules == Rules::Strict);
        report(MistakeKind::Unsupported, service.is_swappable && lifetime != Singleton);
    }
    for &(from, to, how) in &edges {
        let is_unsuitable = match how {
            How::Factory => lifetimes[to] != Transient,
            How::Owned => lifetimes[to] != Transient || services[to].has_finalizer,
            _ => false,
        };
        let is_captive = match (lifetimes[from], how, lifetimes[to]) {
            (Singleton, How::Factory, _) => needs_scope[to],
            (_, How::Factory, _) => false,
            (Singleton, _, Scoped | Transient) => true,
            (Scoped, _, Transient) => rules != Rules::Standard,
            _ => false,
        };
        report(MistakeKind::Unsupported, is_unsuitable);
        report(MistakeKind::Captive, is_captive && !is_unsuitable);
    }
    Verdict { mistakes, lifetimes, needs_scope }
}

/// Whether some walk along eager edges is as long as there are services.
fn has_cycle(count: usize, edges: &[Edge]) -> bool {
    let mut ends: HashSet<usize> = (0..count).collect();
    for _ in 0..count {
        let onward = edges.iter().filter(|&&(from, _, how)| {
            ends.contains(&from) && !matches!(how, How::Lazy | How::Factory)
        });
        ends = onward.map(|&(_, to, _)| to).collect();
    }
    !ends.is_empty()
}

/// Each rule is repeated once per service, which is enough to cross any graph.
fn settle(services: &[Service], edges: &[Edge], rules: Rules) -> (Vec<Lifetime>, Vec<bool>) {
    let repeated = || edges.iter().cycle().take(edges.len() * services.len()).copied();
    let mut lifetimes: Vec<Lifetime> = services.iter().map(Service::lifetime).collect();
    for (from, to, how) in repeated() {
        if rules == Rules::Elevate && how != How::Factory && lifetimes[to] == Transient {
            lifetimes[from] = Transient;
        }
    }
    let mut needs_scope: Vec<bool> = (services.iter().zip(&lifetimes))
        .map(|(service, &lifetime)| {
            lifetime == Scoped || (lifetime == Transient && service.has_finalizer)
        })
        .collect();
    for (from, to, _) in repeated() {
        if rules == Rules::Elevate && needs_scope[to] && lifetimes[from] == Singleton {
            lifetimes[from] = Scoped;
        }
        needs_scope[from] |= needs_scope[to] && lifetimes[from] != Singleton;
    }
    (lifetimes, needs_scope)
}
