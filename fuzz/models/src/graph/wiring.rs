//! Generated graphs, and their registration. All services have one type, and differ by name.

use crate::choices::Choices;
use slotwire::{
    Builder, Container, Dep, Factory, Key, Lazy, Lifetime, Name, Named, Owned, Param, Registration,
    Rules,
};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

pub(super) const NAMES: [&str; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];

/// An instance, with its serial number.
pub(super) struct Node(pub(super) usize);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Constructor(Lifetime),
    Value,
    Input,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum How {
    Dep,
    Arc,
    Owned,
    Lazy,
    Factory,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Count {
    One,
    Optional,
    All,
}

/// A position in [`NAMES`], and how it is asked for.
type Need = (usize, How, Count);

#[derive(Debug)]
pub(super) struct Service {
    pub(super) name: usize,
    pub(super) role: Role,
    pub(super) has_finalizer: bool,
    pub(super) is_listed: bool,
    pub(super) is_swappable: bool,
    /// Those of one of the [`SIGNATURES`].
    parameters: &'static [Need],
    arguments: Vec<usize>,
}

impl Service {
    pub(super) fn lifetime(&self) -> Lifetime {
        match self.role {
            Role::Constructor(lifetime) => lifetime,
            Role::Value => Lifetime::Singleton,
            Role::Input => Lifetime::Scoped,
        }
    }

    pub(super) fn needs(&self) -> impl Iterator<Item = Need> {
        let arguments = self.arguments.iter().map(|&name| (name, How::Dep, Count::One));
        self.parameters.iter().copied().chain(arguments)
    }
}

/// Most choices keep the graph sound, since one mistake is enough to hide the lifetimes.
pub(super) fn generate(choices: &mut Choices<'_>) -> Vec<Service> {
    let mut services: Vec<Service> = Vec::new();
    let has_lists = choices.one_in(4);
    for next_name in 0..=choices.below(NAMES.len()) {
        let is_stray = choices.one_in(if has_lists { 3 } else { 24 });
        let name = if is_stray { choices.below(4) } else { next_name };
        let role = match choices.below(10) {
            0..4 => Role::Constructor(Lifetime::Singleton),
            4..6 => Role::Constructor(Lifetime::Scoped),
            // Members of a list cannot be provided, because one key does not tell them apart.
            8 if !has_lists => Role::Input,
            9 => Role::Value,
            _ => Role::Constructor(Lifetime::Transient),
        };
        let (mut parameters, mut arguments) = (&[][..], Vec::new());
        if let Role::Constructor(_) = role {
            let (candidate, _) = choices.pick(SIGNATURES);
            let is_safe =
                |&(to, how, _): &Need| to < name || matches!(how, How::Lazy | How::Factory);
            if choices.one_in(if candidate.iter().all(is_safe) { 2 } else { 8 }) {
                parameters = candidate;
            }
            for _ in 0..choices.below(3) {
                arguments.extend(match choices.one_in(16) {
                    true => Some(choices.below(NAMES.len())),
                    false => choices.position(&services).map(|at| services[at].name),
                });
            }
        }
        services.push(Service {
            name,
            role,
            has_finalizer: choices.one_in(4),
            is_listed: has_lists && !choices.one_in(8),
            is_swappable: !has_lists && choices.one_in(24),
            parameters,
            arguments,
        });
    }
    services
}

/// `made` counts the constructors that run.
pub(super) fn register(services: &[Service], rules: Rules, made: &Arc<AtomicUsize>) -> Builder {
    let mut builder = Container::builder();
    builder.rules(rules);
    for service in services {
        let mut registration = match service.role {
            Role::Value => builder.value(Node(usize::MAX)),
            Role::Input => builder.input::<Node>(),
            Role::Constructor(lifetime) => {
                let signature = SIGNATURES.iter().find(|(needs, _)| *needs == service.parameters);
                signature.expect("a listed signature").1(&mut builder, lifetime, made.clone())
            }
        }
        .named(NAMES[service.name]);
        for &name in &service.arguments {
            registration = registration.depends_on(Key::of::<Node>().named(NAMES[name]));
        }
        if service.has_finalizer {
            registration = registration.finalizer(|_| ());
        }
        if service.is_listed {
            registration = registration.listed();
        }
        if service.is_swappable {
            registration.swappable();
        }
    }
    builder
}

type Register = fn(&mut Builder, Lifetime, Arc<AtomicUsize>) -> Registration<'_, Node>;

fn taking<P: Param>(
    builder: &mut Builder,
    lifetime: Lifetime,
    made: Arc<AtomicUsize>,
) -> Registration<'_, Node> {
    let constructor = move |_: P| Node(made.fetch_add(1, Ordering::Relaxed));
    match lifetime {
        Lifetime::Singleton => builder.singleton(constructor),
        Lifetime::Scoped => builder.scoped(constructor),
        _ => builder.transient(constructor),
    }
}

struct Numbered<const N: usize>;

impl<const N: usize> Name for Numbered<N> {
    const NAME: &'static str = NAMES[N];
}

type One<P> = P;
type Optional<P> = Option<P>;
type All<P> = Vec<P>;

macro_rules! signatures {
    ($([$($count:ident $how:ident $name:literal),*])*) => {
        &[$((
            &[$(($name, How::$how, Count::$count)),*],
            taking::<($(Named<Numbered<$name>, $count<$how<Node>>>,)*)>,
        )),*]
    };
}

/// Parameters are types, so they come from a fixed menu. `depends_on` adds any other edge.
const SIGNATURES: &[(&[Need], Register)] = signatures! {
    []
    [One Dep 0] [One Arc 0] [One Arc 1] [One Owned 0] [One Owned 1] [One Owned 2]
    [One Lazy 0] [One Lazy 1] [One Lazy 2] [One Lazy 3]
    [One Factory 0] [One Factory 1] [One Factory 2] [One Factory 3]
    [Optional Dep 1] [Optional Arc 2] [Optional Owned 0] [Optional Lazy 4] [Optional Factory 1]
    [All Dep 0] [All Arc 1] [All Owned 2] [All Lazy 3] [All Factory 0]
    [One Factory 0, One Lazy 1] [All Dep 2, Optional Factory 3] [One Owned 1, Optional Lazy 5]
};
