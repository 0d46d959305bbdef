use super::container::Container;
use crate::arena::Fresh;
use crate::close::Close;
use crate::error::{ResolveError, ResolveErrorKind as Kind, join};
use crate::key::{Key, SlotId};
use crate::plan::Plan;
use crate::run::{self, Offered};
use crate::state::{Commit, SingletonCell, Singletons, VersionPin};
use crate::trace::Span;
use std::fmt;
use std::sync::Arc;

impl Container {
    /// Replaces a [swappable](crate::Registration::swappable) singleton while the program runs.
    ///
    /// Singletons that depend on it are made anew at their next use, and all others are shared.
    /// Open scopes keep the version they began with. What was replaced is finalized when the last
    /// of those scopes closes, and its errors go to the [hook](crate::Builder::on_error).
    pub fn swap<T: Send + Sync + 'static>(&self, value: T) -> Result<(), ResolveError> {
        self.swapping().value(value).publish()
    }

    /// Starts a swap of several values in one step, or one that is checked before it is published.
    pub fn swapping(&self) -> Swap<'_> {
        Swap { singletons: self.singletons(), values: Vec::new() }
    }
}

/// Values to be swapped in as one step. Made by [`Container::swapping`].
///
/// If any of them is refused, nothing changes and all are dropped without being finalized.
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.value("80").swappable();
/// services.try_singleton(|text: slotwire::Dep<&str>| text.parse::<u16>());
/// let container = services.build()?;
///
/// assert!(container.swapping().value("eighty").publish_checked().is_err());
/// assert_eq!(*container.get::<u16>()?, 80);
/// container.swapping().value("443").publish_checked()?;
/// assert_eq!(*container.get::<u16>()?, 443);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "nothing is swapped until this is published"]
pub struct Swap<'c> {
    singletons: &'c Singletons,
    values: Vec<(Offered, Option<Box<str>>, Fresh)>,
}

impl<'c> Swap<'c> {
    /// Adds a value.
    pub fn value<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.values.push((Offered::of::<T>(), None, Fresh::new(value)));
        self
    }

    /// Adds a value for the singleton registered under `name`.
    pub fn value_named<T: Send + Sync + 'static>(mut self, name: &str, value: T) -> Self {
        self.values.push((Offered::of::<T>(), Some(name.into()), Fresh::new(value)));
        self
    }

    /// Publishes the values. Their dependents are made anew at their next use.
    pub fn publish(self) -> Result<(), ResolveError> {
        self.publish_sync(false)
    }

    /// Builds every singleton that depends on the values, and publishes only if all succeed.
    ///
    /// Otherwise the old version keeps serving, and the values and whatever was built from them
    /// are finalized. If a concurrent swap changes the same singletons, they are built again.
    pub fn publish_checked(self) -> Result<(), ResolveError> {
        self.publish_sync(true)
    }

    /// Like [`publish_checked`](Self::publish_checked), and can run async constructors.
    pub async fn publish_checked_async(self) -> Result<(), ResolveError> {
        let span = Span::swap(self.values.len(), true);
        span.instrument(async {
            let mut attempt = self.first_attempt()?;
            let failure = loop {
                let built =
                    run::build_all_async(attempt.candidate.site(), &attempt.changed, drop).await;
                match built.and_then(|()| attempt.commit()) {
                    Ok(true) => return Ok(()),
                    Ok(false) => {}
                    Err(error) => break error,
                }
            };
            // So that the drain drops the values, and reports a panic of theirs.
            attempt.given.clear();
            if let Some(close) = attempt.candidate.leave().and_then(|drain| Close::adopt(&drain))
                && let Err(error) = close.await
            {
                attempt.singletons.root().hooks.report(&error);
            }
            failure.refusing(attempt)
        })
        .await
    }

    fn publish_sync(self, checked: bool) -> Result<(), ResolveError> {
        Span::swap(self.values.len(), checked).in_scope(|| {
            let mut attempt = self.first_attempt()?;
            loop {
                let to_build = if checked { &attempt.changed[..] } else { &[] };
                let built = run::build_all(attempt.candidate.site(), to_build);
                match built.and_then(|()| attempt.commit()) {
                    Ok(true) => return Ok(()),
                    Ok(false) => {}
                    Err(error) => return error.refusing(attempt),
                }
            }
        })
    }

    fn first_attempt(self) -> Result<Attempt<'c>, ResolveError> {
        let plan = self.singletons.plan();
        let slots = match self.receivers() {
            Ok(slots) => slots,
            Err(error) => return error.refusing(self),
        };
        let cells = std::iter::zip(slots, self.values).map(|(slot, (kind, _, value))| {
            (slot, SingletonCell::given(kind.pack(plan, slot, value)))
        });
        Attempt::new(self.singletons, cells.collect())
    }

    /// The slot that each value is for.
    fn receivers(&self) -> Result<Vec<SlotId>, ResolveError> {
        let plan = self.singletons.plan();
        let mut slots = Vec::new();
        for (kind, name, _) in &self.values {
            let key = || kind.shape().key(name.as_deref());
            let receiver = run::receiver(plan, kind.shape(), name.as_deref());
            let Some(slot) = receiver.filter(|&slot| plan.slot(slot).entry.swappable) else {
                let rest = not_swappable(plan);
                return Err(ResolveError::about(Kind::NotSwappable, &key(), rest));
            };
            if slots.contains(&slot) {
                let rest = "appears twice in one swap. Give one value for it";
                return Err(ResolveError::about(Kind::AlreadyProvided, &key(), rest));
            }
            slots.push(slot);
        }
        Ok(slots)
    }
}

impl fmt::Debug for Swap<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keys = self.values.iter().map(|(kind, name, _)| kind.shape().key(name.as_deref()));
        f.debug_list().entries(keys).finish()
    }
}

/// A candidate version, and the one it was derived from.
struct Attempt<'c> {
    singletons: &'c Singletons,
    given: Vec<(SlotId, Arc<SingletonCell>)>,
    changed: Vec<SlotId>,
    candidate: VersionPin,
    base: VersionPin,
}

impl<'c> Attempt<'c> {
    fn new(
        singletons: &'c Singletons,
        given: Vec<(SlotId, Arc<SingletonCell>)>,
    ) -> Result<Self, ResolveError> {
        if let Some(base) = singletons.pin_current()
            && let Some((candidate, changed)) = base.candidate(&given)
        {
            return Ok(Self { singletons, given, changed, candidate, base });
        }
        closed(singletons, &given).refusing(given)
    }

    /// False if another swap came first. This is then a new attempt, on top of that one.
    fn commit(&mut self) -> Result<bool, ResolveError> {
        match self.candidate.commit(&self.base, &self.changed) {
            Commit::Published => Ok(true),
            Commit::Closed => Err(closed(self.singletons, &self.given)),
            Commit::Conflict => {
                // The old candidate lives until the new one holds the given cells.
                *self = Self::new(self.singletons, self.given.clone())?;
                Ok(false)
            }
        }
    }
}

/// Lists what is swappable, since the usual slip is a value of a slightly different type.
fn not_swappable(plan: &Plan) -> String {
    let advice = "is not swappable. Register it once, as a singleton, with `.swappable()`";
    let entries = plan.slots.iter().map(|slot| &slot.entry);
    let known: Vec<&Key> =
        entries.filter(|entry| entry.swappable).map(|entry| &entry.key).collect();
    match known.is_empty() {
        true => advice.to_owned(),
        false => format!(
            "{advice}, or pass the very type and name that was registered for one of: {}",
            join(&known, ", ")
        ),
    }
}

fn closed(singletons: &Singletons, given: &[(SlotId, Arc<SingletonCell>)]) -> ResolveError {
    let key = given
        .first()
        .map_or_else(Key::of::<Container>, |&(slot, _)| singletons.plan().slot(slot).key().clone());
    ResolveError::about(Kind::Closed, &key, "cannot be swapped, because the container is closed")
}
