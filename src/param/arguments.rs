//! Dependencies that are only known at run time.

use super::{Param, Wrap};
use crate::arena::take::{AsValue, Convert, Converted, Note};
use crate::arena::{Dep, Node};
use crate::error::{BoxError, ResolveError, ResolveErrorKind};
use crate::function::Sealed;
use crate::key::Key;
use std::fmt;
use std::marker::PhantomData;

/// The services that a registration [`depends_on`](crate::Registration::depends_on), in order.
///
/// ```
/// use slotwire::{Arguments, Key};
///
/// # let mut services = slotwire::Container::builder();
/// services.value(21_u32).named("base");
/// let (name, dependency) = ("double", "base"); // Say, from a file.
/// services
///     .try_singleton(|arguments: Arguments| arguments.get::<u32>(0).map(|base| *base * 2))
///     .named(name)
///     .depends_on(Key::of::<u32>().named(dependency));
/// assert_eq!(*services.build()?.resolve_named::<u32>("double")?, 42);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Arguments(ArgumentList);

/// The operand that an [`Arguments`] is made from.
#[allow(missing_debug_implementations)]
pub struct ArgumentList(pub(crate) Vec<(Key, Node)>, pub(crate) AnyServices);

/// They may be of any type, so they are not known to be unwind safe.
type AnyServices = PhantomData<dyn Send + Sync + Unpin>;

impl Arguments {
    /// How many there are.
    pub fn len(&self) -> usize {
        self.0.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.0.is_empty()
    }

    /// The service at `position`. It is an error if there is none, or it is not a `T`.
    pub fn get<T: ?Sized + Send + Sync + 'static>(
        &self,
        position: usize,
    ) -> Result<Dep<T>, ResolveError> {
        let problem = match self.0.0.get(position) {
            Some((_, node)) if node.as_ref().is::<T>() => return Ok(Dep::from_node(node.clone())),
            Some((key, _)) => format!("that one is {key}"),
            None => format!("there are only {}", self.len()),
        };
        Err(ResolveError::about(
            ResolveErrorKind::Unsupported,
            &Key::of::<T>(),
            format_args!(
                "is not argument {position}: {problem}. Arguments follow the order of `depends_on`, from 0"
            ),
        ))
    }
}

impl fmt::Debug for Arguments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.0.iter().map(|(key, _)| key)).finish()
    }
}

impl Param for Arguments {
    type Via = Converted<Wrap<Self>>;
    const SEALED: Sealed = Sealed;
}

impl Convert for Wrap<Arguments> {
    type From = AsValue<ArgumentList>;
    type Output = Arguments;
    const NOTE: Note = Note::Arguments;

    fn convert(list: ArgumentList) -> Result<Arguments, BoxError> {
        Ok(Arguments(list))
    }
}
