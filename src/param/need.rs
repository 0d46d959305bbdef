//! A dependency as a parameter declares it: an edge of the graph that is not yet linked.

use crate::key::Key;

/// How a service is taken.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum How {
    Share,
    Arc,
    Value,
    Lazy,
    Factory,
}

impl How {
    /// Whether the service must exist before the constructor runs.
    #[inline]
    pub(crate) fn is_eager(self) -> bool {
        matches!(self, Self::Share | Self::Arc | Self::Value)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Count {
    One,
    Optional,
    All,
    /// Added by `depends_on`.
    Argument,
    /// No service: the place where the `Argument`s are taken.
    ArgumentList,
}

#[derive(Clone)]
pub(crate) struct Need {
    pub(crate) key: Key,
    pub(crate) how: How,
    pub(crate) count: Count,
}

impl Need {
    pub(crate) fn one<T: ?Sized + 'static>(how: How) -> Self {
        Self { key: Key::of::<T>(), how, count: Count::One }
    }

    pub(crate) fn argument(key: Key) -> Self {
        Self { key, how: How::Share, count: Count::Argument }
    }
}

#[allow(missing_debug_implementations)]
pub struct Needs(Vec<Need>);

impl Needs {
    pub(crate) fn of(declare: fn(&mut Self)) -> Vec<Need> {
        let mut needs = Self(Vec::new());
        declare(&mut needs);
        needs.0
    }

    #[inline(never)]
    pub(super) fn push(&mut self, need: Need) {
        self.0.push(need);
    }

    /// Adds the needs of `declare`, each changed by `change`.
    pub(super) fn adjust(&mut self, declare: fn(&mut Self), change: impl Fn(&mut Need)) {
        let start = self.0.len();
        declare(self);
        self.0[start..].iter_mut().for_each(change);
    }
}
