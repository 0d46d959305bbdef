//! Wiring that builds, but is unlikely to do what was meant. None of this runs during `build`.

mod finalizer_order;
mod near_misses;
mod shortened_lists;
mod wrong_form;

use crate::check::mistakes::list_member;
use crate::key::{Key, SlotId};
use crate::plan::Plan;
use crate::register::{Entry, RepeatedModule};
use std::fmt;
use std::panic::Location;

/// One of a graph's [`warnings`](crate::Graph::warnings). It displays the place and the fix.
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.singleton(|| "80".parse::<u16>());
/// let graph = services.build()?.graph();
/// assert!(graph.warnings()[0].to_string().contains("try_singleton"));
/// # Ok::<(), slotwire::BuildError>(())
/// ```
#[derive(Clone)]
pub struct Warning {
    kind: WarningKind,
    services: Vec<Key>,
    locations: Vec<&'static Location<'static>>,
    message: String,
}

/// The sorts of [`Warning`].
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.singleton(|| async { "never runs" });
/// let graph = services.build()?.graph();
/// assert_eq!(graph.warnings()[0].kind(), slotwire::WarningKind::WrongForm);
/// # Ok::<(), slotwire::BuildError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WarningKind {
    /// A `Result` or a future is itself the service, and nothing depends on it.
    WrongForm,
    /// A module that captures its arguments is included again, which registers nothing.
    RepeatedModule,
    /// An `Option`, `Vec` or `BTreeMap` parameter is empty, although a service nearly matches.
    NearMiss,
    /// A service has yielded its place in a list, and is still in use elsewhere.
    DroppedFromList,
    /// A service with a finalizer holds a [`Lazy`](crate::Lazy) or [`Factory`](crate::Factory) of
    /// another, so the order of the two finalizers is not fixed.
    FinalizerOrder,
}

impl Warning {
    fn new(kind: WarningKind, involved: &[&Entry], message: String) -> Self {
        let services = involved.iter().map(|entry| entry.key.clone()).collect();
        let locations = involved.iter().map(|entry| entry.location).collect();
        Self { kind, services, locations, message }
    }

    /// What sort of warning this is.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }

    /// The services involved, starting with the one affected. A module's warning has none.
    pub fn services(&self) -> &[Key] {
        &self.services
    }

    /// Where the registrations involved were made, or the module was included.
    pub fn locations(&self) -> &[&'static Location<'static>] {
        &self.locations
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

crate::error::debug_as_display!(Warning);

impl std::error::Error for Warning {}

pub(super) fn find(plan: &Plan) -> Vec<Warning> {
    let mut warnings = Vec::from_iter(plan.repeated_modules.iter().map(repeated_module));
    wrong_form::find(plan, &mut warnings);
    near_misses::find(plan, &mut warnings);
    shortened_lists::find(plan, &mut warnings);
    finalizer_order::find(plan, &mut warnings);
    warnings.sort_by(|a, b| (a.kind as u8, &a.message).cmp(&(b.kind as u8, &b.message)));
    warnings.dedup_by(|a, b| a.message == b.message);
    warnings
}

fn repeated_module(RepeatedModule { name, location }: &RepeatedModule) -> Warning {
    let message = format!(
        "the module {name:?} ({}:{}) captures its arguments and is included more than once, so \
         only the first arguments count. Put what differs in the module's name, or include it once",
        location.file(),
        location.line(),
    );
    let (kind, locations) = (WarningKind::RepeatedModule, vec![*location]);
    Warning { kind, services: Vec::new(), locations, message }
}

/// The registrations that are not displaced.
fn live(plan: &Plan) -> impl Iterator<Item = (SlotId, &Entry)> {
    (0..).zip(plan.slots.iter().map(|slot| &slot.entry)).filter(|(_, entry)| !entry.displaced)
}

/// `slot`, then each layer that it shows or decorates.
fn layers(plan: &Plan, slot: SlotId) -> impl Iterator<Item = SlotId> {
    std::iter::successors(Some(slot), |&layer| plan.slot(layer).entry.inner)
}

/// The registration behind any interfaces and decorators.
fn service(plan: &Plan, slot: SlotId) -> &Entry {
    list_member(|layer| &plan.slot(layer).entry, slot)
}
