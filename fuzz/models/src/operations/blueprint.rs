//! A generated graph that `build` must accept.

use super::services::{KINDS, SERVICES};
use crate::choices::Choices;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Absent,
    Value,
    Singleton,
    Input,
    Scoped,
    Transient,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum How {
    Share,
    Interface,
    /// A list of trait objects, which unlike the others is not inside an `Option`.
    Listed,
    Argument,
    Owned,
    Lazy,
    Factory,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Style {
    Sync,
    /// It is pending this many times before it ends.
    Async(usize),
}

#[derive(Debug)]
pub(super) struct Spec {
    pub(super) role: Role,
    pub(super) constructor: Style,
    pub(super) finalizers: Vec<Style>,
    /// Its finalizers take the `Ending`.
    pub(super) reads_outcome: bool,
    pub(super) is_swappable: bool,
    pub(super) has_interface: bool,
    /// Added with `depends_on`.
    pub(super) arguments: Vec<usize>,
    /// The parameters that find a service, then the arguments.
    pub(super) edges: Vec<(usize, How)>,
    pub(super) needs_scope: bool,
}

impl Spec {
    pub(super) fn is_singleton(&self) -> bool {
        matches!(self.role, Role::Value | Role::Singleton)
    }

    /// Whether a scope finalizes what its constructor makes.
    pub(super) fn is_made_for_scope(&self) -> bool {
        self.role == Role::Scoped || (self.role == Role::Transient && !self.finalizers.is_empty())
    }

    pub(super) fn eager_edges(&self) -> impl Iterator<Item = (usize, How)> {
        self.edges.iter().copied().filter(|(_, how)| !matches!(how, How::Lazy | How::Factory))
    }

    fn has_constructor(&self) -> bool {
        matches!(self.role, Role::Singleton | Role::Scoped | Role::Transient)
    }
}

pub(super) fn generate(choices: &mut Choices<'_>) -> Vec<Spec> {
    let singletons = choices.below(SERVICES);
    let async_odds = choices.pick(&[None, Some(6), Some(3), Some(2)]);
    let style = |choices: &mut Choices<'_>| match async_odds {
        Some(odds) if choices.one_in(odds) => Style::Async(choices.below(4)),
        _ => Style::Sync,
    };
    let mut specs: Vec<Spec> = Vec::new();
    for service in 0..SERVICES {
        let mut role = choices.pick(match service < singletons {
            true => &[Role::Singleton, Role::Singleton, Role::Singleton, Role::Value, Role::Absent],
            false => &[Role::Scoped, Role::Scoped, Role::Transient, Role::Input, Role::Absent],
        });
        let is_taken_as = |how| KINDS.iter().any(|kind| kind.parameters.contains(&(service, how)));
        if role != Role::Absent && (is_taken_as(How::Owned) || is_taken_as(How::Factory)) {
            role = Role::Transient;
        }
        let finalizers = if is_taken_as(How::Owned) { 0 } else { choices.pick(&[1, 0, 1, 2]) };
        let mut spec = Spec {
            role,
            constructor: Style::Sync,
            finalizers: (0..finalizers).map(|_| style(choices)).collect(),
            reads_outcome: finalizers > 0 && !choices.one_in(4),
            is_swappable: choices.one_in(2),
            has_interface: role != Role::Absent && choices.one_in(2),
            arguments: Vec::new(),
            edges: Vec::new(),
            needs_scope: false,
        };
        if spec.has_constructor() {
            spec.constructor = style(choices);
            let suits =
                |other: &Spec| other.is_singleton() || role != Role::Singleton && is_present(other);
            let targets: Vec<usize> = (0..service).filter(|&other| suits(&specs[other])).collect();
            for _ in 0..choices.below(3) {
                spec.arguments.extend(choices.position(&targets).map(|at| targets[at]));
            }
        }
        specs.push(spec);
    }
    link(&mut specs);
    demote_captors(&mut specs);
    specs
}

fn is_present(spec: &Spec) -> bool {
    spec.role != Role::Absent
}

fn link(specs: &mut [Spec]) {
    for service in 0..SERVICES {
        let parameters = KINDS[service].parameters.iter().copied().filter(|&(target, how)| {
            let is_direct = !matches!(how, How::Interface | How::Listed);
            is_present(&specs[target]) && (is_direct || specs[target].has_interface)
        });
        let arguments = specs[service].arguments.iter().map(|&target| (target, How::Argument));
        if specs[service].has_constructor() {
            specs[service].edges = parameters.chain(arguments).collect();
        }
    }
}

/// Makes scoped each singleton that would hold something shorter-lived.
fn demote_captors(specs: &mut [Spec]) {
    for service in (0..SERVICES).cycle().take(SERVICES * SERVICES) {
        let edges = &specs[service].edges;
        let reaches_scope = edges.iter().any(|&(target, _)| specs[target].needs_scope);
        let holds_shorter =
            edges.iter().any(|&(target, how)| how != How::Factory && !specs[target].is_singleton());
        let spec = &mut specs[service];
        if spec.role == Role::Singleton && (reaches_scope || holds_shorter) {
            spec.role = Role::Scoped;
        }
        spec.needs_scope = reaches_scope || spec.role == Role::Input || spec.is_made_for_scope();
        spec.is_swappable &= spec.is_singleton();
    }
}
