//! Who may depend on whom.

use crate::support::*;
use slotwire::MistakeKind::{Captive, TransientFinalizer, Unsupported};
use slotwire::{Arguments, Container, Dep, FromParam, Key, Lazy, Lifetime, Named, Param};
use slotwire::{Rules, interface};
use std::error::Error;
use std::sync::Arc;

/// How long instances of `T` are in fact shared.
fn observed_lifetime<T: Part>(container: &Container, style: Style) -> Lifetime {
    let scope = container.scope();
    let first = scope.label::<T>(style);
    if scope.label::<T>(style) != first {
        Transient
    } else if container.scope().label::<T>(style) != first {
        Scoped
    } else {
        Singleton
    }
}

/// The dependent's lifetime, or `None` if the pair is an error.
fn verdict(rules: Rules, dependent: Lifetime, dependency: Lifetime) -> Option<Lifetime> {
    match (dependent, dependency, rules) {
        (Scoped, Transient, Rules::Standard) => Some(Scoped),
        (Singleton, Scoped | Transient, _) | (Scoped, Transient, _) => {
            (rules == Rules::Elevate).then_some(dependency)
        }
        _ => Some(dependent),
    }
}

/// `wire` registers `B` with the first lifetime, depending on something with the second.
fn assert_follows_the_table(services: &Rig, wire: fn(&mut Rig, Lifetime, Lifetime)) {
    for dependent in ALL_LIFETIMES {
        for dependency in ALL_LIFETIMES {
            println!("{dependent} -> {dependency}");
            let (mut services, _) = services.another();
            let style = services.style;
            wire(&mut services, dependent, dependency);
            match verdict(services.chosen_rules, dependent, dependency) {
                Some(lifetime) => {
                    assert_eq!(observed_lifetime::<B>(&services.build(), style), lifetime)
                }
                None => _ = services.rejected(&[Captive]),
            }
        }
    }
}

fn takes<P: Param + Send + Sync>(services: &mut Rig, dependent: Lifetime, dependency: Lifetime) {
    services.part::<B, P>(dependent);
    services.part::<A, ()>(dependency).provides(interface!(dyn Send + Sync));
}

struct Custom;

impl FromParam for Custom {
    type Source = Dep<A>;

    fn from_param(_: Dep<A>) -> Result<Self, Box<dyn Error + Send + Sync>> {
        Ok(Self)
    }
}

#[test]
fn plain_dependencies_follow_the_table() {
    each_setup(|services, _, _| {
        assert_follows_the_table(&services, takes::<Dep<A>>);
        assert_follows_the_table(&services, takes::<Arc<A>>);
        assert_follows_the_table(&services, takes::<Dep<dyn Send + Sync>>);
    });
}

#[test]
fn optional_listed_lazy_and_custom_parameters_follow_the_table() {
    each_setup(|services, _, _| {
        assert_follows_the_table(&services, takes::<Option<Dep<A>>>);
        assert_follows_the_table(&services, takes::<Vec<Arc<dyn Send + Sync>>>);
        assert_follows_the_table(&services, takes::<Lazy<A>>);
        assert_follows_the_table(&services, takes::<Custom>);
    });
}

#[test]
fn named_and_run_time_dependencies_follow_the_table() {
    each_setup(|services, _, _| {
        assert_follows_the_table(&services, |services, dependent, dependency| {
            services.part::<A, ()>(dependency).named("spare");
            services.part::<B, Named<Spare, Dep<A>>>(dependent);
        });
        assert_follows_the_table(&services, |services, dependent, dependency| {
            services.part::<A, ()>(dependency);
            services.part::<B, Arguments>(dependent).depends_on(Key::of::<A>());
        });
    });
}

#[test]
fn decorators_follow_the_table() {
    each_setup(|services, _, _| {
        assert_follows_the_table(&services, |services, dependent, dependency| {
            services.part::<A, ()>(dependency);
            services.part::<B, ()>(dependent);
            services.wrap(|inner: Dep<B>, own: Dep<A>| Box::new(inner.log.make(own)));
        });
        assert_follows_the_table(&services, |services, dependent, dependency| {
            services.part::<A, ()>(dependency);
            services.wrap(|inner: Dep<A>, ()| Box::new(inner.log.make(())));
            services.part::<B, Dep<A>>(dependent);
        });
    });
}

#[test]
fn the_winner_of_a_replacement_decides_the_verdict() {
    each_setup(|services, _, _| {
        assert_follows_the_table(&services, |services, dependent, dependency| {
            services.part::<A, ()>(Transient).as_default();
            services.part::<A, ()>(dependency).replacing();
            services.part::<A, ()>(Scoped);
            services.part::<B, Dep<A>>(dependent);
        });
    });
}

#[test]
fn an_input_counts_as_scoped() {
    each_setup(|mut services, _, style| {
        services.input::<u8>();
        services.make(Singleton, |input: Dep<u8>| u32::from(*input));
        if services.chosen_rules != Rules::Elevate {
            return assert_mentions(&services.rejected(&[Captive]), &["`u32`", "input", "`u8`"]);
        }
        let container = services.build();
        for input in [1_u8, 2] {
            let scope = container.scope();
            scope.provide(input).unwrap();
            assert_eq!(*scope.fetch::<u32>(style).unwrap(), u32::from(input));
        }
    });
}

#[test]
fn only_strict_rules_forbid_a_transient_with_a_finalizer() {
    each_setup(|mut services, log, style| {
        services.closing::<A, ()>(Transient);
        services.closing_async::<B, Dep<A>>(Transient);
        if services.chosen_rules == Rules::Strict {
            let error = services.rejected(&[TransientFinalizer; 2]);
            return assert_mentions(&error, &["::A`", "::B`", "Strict", "Make it scoped"]);
        }
        let container = services.build();
        let scope = container.scope();
        scope.label::<B>(style);
        block_on(scope.close_async()).unwrap();
        assert_eq!(log.finalized(), "B1 A1");
    });
}

#[test]
fn the_default_rules_are_standard() {
    let mut services = Container::builder();
    services.transient(|| 1_u8);
    services.scoped(|_: Dep<u8>| 1_u16);
    services.singleton(|_: Dep<u16>| 1_u32);
    let error = services.build().unwrap_err();
    assert_eq!(mistake_kinds(&error), [Captive]);
    assert_eq!(short_names(error.mistakes()[0].services()), "u32 u16");
}

#[test]
fn elevation_is_transitive_and_spares_dependencies() {
    for shortest in [Scoped, Transient] {
        let (mut services, _) = Rig::new(Rules::Elevate, Style::Sync);
        services.part::<C, Dep<B>>(Singleton);
        services.part::<B, (Dep<D>, Dep<A>)>(Singleton);
        services.part::<A, ()>(shortest);
        services.part::<D, ()>(Singleton);
        let container = services.build();
        assert_eq!(observed_lifetime::<C>(&container, Style::Sync), shortest);
        assert_eq!(observed_lifetime::<D>(&container, Style::Sync), Singleton);
        refused(container.handle::<C>(), Kind::Unsupported);
    }
}

#[test]
fn an_elevated_singleton_needs_a_scope_and_is_finalized_with_it() {
    for shortest in [Scoped, Transient] {
        let (mut services, log) = Rig::new(Rules::Elevate, Style::Sync);
        services.part::<A, ()>(shortest);
        services.closing::<B, Dep<A>>(Singleton);
        let container = services.build();
        refused(container.get::<B>(), Kind::NeedsScope);
        container.warm_up().unwrap();
        assert_eq!(log.made(), "");
        container.scope().get::<B>().unwrap();
        assert_eq!(log.finalized(), "B1");
    }
}

#[test]
fn a_swappable_singleton_cannot_be_elevated() {
    let (mut services, _) = Rig::new(Rules::Elevate, Style::Sync);
    services.part::<A, ()>(Scoped);
    services.part::<B, Dep<A>>(Singleton).swappable();
    assert_mentions(&services.rejected(&[Unsupported]), &["::B`", "swappable"]);
}
