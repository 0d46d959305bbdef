//! The rules that make a constructor's error the response.

use std::error::Error;
use std::sync::Arc;
use std::{io, iter};

type Cause = dyn Error + 'static;
type Rule<R> = dyn Fn(&Cause) -> Option<R> + Send + Sync;

/// The rules of a middleware, then those of the ones around it. `R` is what they answer with.
///
/// A middleware that has any leaves a clone in the request's extensions, for the extractors.
pub(super) struct Responders<R>(Arc<[Arc<Rule<R>>]>);

impl<R> Responders<R> {
    pub(super) fn add<E: Error + 'static>(
        known: &mut Option<Self>,
        respond: impl Fn(&E) -> R + Send + Sync + 'static,
    ) {
        let rule: Arc<Rule<R>> = Arc::new(move |cause| downcast(cause).map(&respond));
        Self::extend(known, &Self(Arc::new([rule])));
    }

    pub(super) fn extend(known: &mut Option<Self>, later: &Self) {
        let rules = known.iter().chain([later]).flat_map(|rules| rules.0.iter().cloned());
        *known = Some(Self(rules.collect()));
    }

    /// Answers the outermost cause that has a rule, with the first rule for it.
    pub(super) fn answer(&self, error: &Cause) -> Option<R> {
        iter::successors(Some(error), |&cause| cause_of(cause))
            .find_map(|cause| self.0.iter().find_map(|rule| rule(cause)))
    }
}

impl<R> Clone for Responders<R> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// The `source` of an `io::Error` skips the error that it wraps.
fn cause_of(error: &Cause) -> Option<&Cause> {
    match error.downcast_ref().and_then(io::Error::get_ref) {
        Some(wrapped) => Some(wrapped),
        None => error.source(),
    }
}

/// So does that of a `Box` or an `Arc`.
fn downcast<E: Error + 'static>(cause: &Cause) -> Option<&E> {
    (cause.downcast_ref())
        .or_else(|| cause.downcast_ref().map(Box::<E>::as_ref))
        .or_else(|| cause.downcast_ref().map(Arc::<E>::as_ref))
}
