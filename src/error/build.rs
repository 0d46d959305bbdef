use crate::key::Key;
use std::fmt;
use std::panic::Location;

/// Every wiring mistake that [`build`](crate::Builder::build) found.
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.value(1_u8);
/// services.value(2_u8);
/// services.singleton(|port: slotwire::Dep<u16>| port.to_string());
/// assert_eq!(services.build().unwrap_err().mistakes().len(), 2);
/// ```
#[non_exhaustive]
pub struct BuildError {
    mistakes: Vec<Mistake>,
}

impl BuildError {
    pub(crate) fn new(mut mistakes: Vec<Mistake>) -> Self {
        mistakes.sort_by(|a, b| (a.kind as u8, &a.message).cmp(&(b.kind as u8, &b.message)));
        mistakes.dedup_by(|a, b| a.message == b.message);
        Self { mistakes }
    }

    /// The mistakes, grouped by kind. There is at least one.
    pub fn mistakes(&self) -> &[Mistake] {
        &self.mistakes
    }
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.mistakes.len() {
            1 => write!(f, "the container has 1 wiring mistake:")?,
            count => write!(f, "the container has {count} wiring mistakes:")?,
        }
        self.mistakes.iter().try_for_each(|mistake| write!(f, "\n  - {mistake}"))
    }
}

impl std::error::Error for BuildError {}

/// One entry of a [`BuildError`].
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.singleton(|port: slotwire::Dep<u16>| port.to_string());
/// let error = services.build().unwrap_err();
/// let mistake = &error.mistakes()[0];
/// assert_eq!(mistake.services()[1].type_name(), "u16");
/// assert_eq!(mistake.locations()[0].file(), file!());
/// ```
pub struct Mistake {
    pub(crate) kind: MistakeKind,
    pub(crate) services: Vec<Key>,
    pub(crate) locations: Vec<&'static Location<'static>>,
    pub(crate) message: String,
}

impl Mistake {
    /// What sort of mistake this is.
    pub fn kind(&self) -> MistakeKind {
        self.kind
    }

    /// The services involved. For a mistake about a dependency, the dependent comes first.
    pub fn services(&self) -> &[Key] {
        &self.services
    }

    /// Where the registrations involved were made.
    pub fn locations(&self) -> &[&'static Location<'static>] {
        &self.locations
    }
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

super::debug_as_display!(BuildError);
super::debug_as_display!(Mistake);

/// The sorts of [`Mistake`].
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.scoped(|| 80_u16);
/// services.singleton(|port: slotwire::Dep<u16>| port.to_string());
/// let error = services.build().unwrap_err();
/// assert_eq!(error.mistakes()[0].kind(), slotwire::MistakeKind::Captive);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MistakeKind {
    /// A dependency, or the service that a decorator wraps, is not registered.
    Missing,
    /// A key is registered more than once, or two modules share a name.
    Duplicate,
    /// A constructor asks for one service where there are several.
    Ambiguous,
    /// Services depend on each other, with no [`Lazy`](crate::Lazy) or
    /// [`Factory`](crate::Factory) between them.
    Cycle,
    /// A service would hold one that lives less long.
    Captive,
    /// A transient has a finalizer under [`Rules::Strict`](crate::Rules::Strict).
    TransientFinalizer,
    /// A replacement, or a service [in place of](crate::Registration::in_place_of) another, has
    /// nothing to replace.
    NothingToReplace,
    /// An option or a parameter does not suit the service it is used with.
    Unsupported,
}
