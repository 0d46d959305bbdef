use super::container::Container;
use super::resolving::{self, resolving_methods};
use crate::arena::take::{AsValue, Convert, Converted, Note};
use crate::arena::{Fresh, Pack, Ref, Shape};
use crate::close::{self, Close};
use crate::ending::{Ending, Outcome};
use crate::error::{BoxError, CloseError, ResolveError};
use crate::function::Sealed;
use crate::key::{Key, SlotId};
use crate::param::{Param, Wrap};
use crate::run;
use crate::state::{self, ScopeFactory, ScopeHandle, Site};
use std::error::Error;
use std::fmt;
use std::future::poll_fn;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::Arc;

/// One unit of work, such as a request. It owns its scoped services and its inputs.
///
/// Clones share everything. Dropping the last one closes the scope as
/// [abandoned](Outcome::Abandoned).
///
/// ```
/// struct RequestId(u64);
///
/// # let mut services = slotwire::Container::builder();
/// services.input::<RequestId>();
/// let container = services.build()?;
///
/// let scope = container.scope();
/// scope.provide(RequestId(7))?;
/// assert_eq!(scope.child().get::<RequestId>()?.0, 7);
/// scope.close()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Scope(pub(super) ScopeHandle);

impl Scope {
    #[inline(always)]
    fn warm<T: ?Sized + 'static>(&self) -> Result<Ref<'_, T>, Option<SlotId>> {
        self.0.get()
    }

    #[inline(always)]
    pub(crate) fn site(&self) -> Option<Site<'_>> {
        Site::of(&self.0)
    }

    resolving_methods!();

    /// Supplies an [input](crate::Builder::input). Each scope may do so once per input.
    #[inline]
    pub fn provide<T: Send + Sync + 'static>(&self, value: T) -> Result<(), ResolveError> {
        run::provide_unnamed(&self.0, value)
    }

    /// Like [`provide`](Self::provide), for the input declared under `name`.
    pub fn provide_named<T: Send + Sync + 'static>(
        &self,
        name: &str,
        value: T,
    ) -> Result<(), ResolveError> {
        run::provide(&self.0, Some(name), value)
    }

    /// Makes this scope alone use `value` for the scoped service `T`, typically a mock in a child.
    ///
    /// Call it before `T` is first used here. `value` is a `T`, a `Box<T>` or an `Arc<T>`, so a
    /// trait object needs its cast: `Box::new(Mock) as Box<dyn Trait>`. The
    /// service's constructor, decorators and finalizers do not run for it. If `T` is
    /// [shared with children](crate::Registration::shared_with_children), so is `value`. What
    /// is shared is built in the outermost scope, so a child overrides each trait of it separately.
    ///
    /// ```
    /// # let mut services = slotwire::Container::builder();
    /// services.scoped(|| "real");
    /// let container = services.build()?;
    /// let scope = container.scope();
    /// let child = scope.child();
    /// child.override_with::<&str>("mock")?;
    /// assert_eq!((*scope.get::<&str>()?, *child.get::<&str>()?), ("real", "mock"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn override_with<T: ?Sized + Send + Sync + 'static>(
        &self,
        value: impl Into<Arc<T>>,
    ) -> Result<(), ResolveError> {
        let (site, slot) = match resolving::locate(self.site(), Shape::of::<T>(), None) {
            Ok(located) => located,
            Err(error) => return error.refusing(value),
        };
        let value = Fresh::new::<Arc<T>>(value.into()).packed(Pack::pointee::<Arc<T>, T>());
        run::override_with(site, slot, value.into_node(slot))
    }

    /// Opens a scope with its own scoped services. It inherits inputs and may provide its own.
    ///
    /// It does not keep this scope open. If this one closes first, the child ends as abandoned.
    pub fn child(&self) -> Self {
        Self(state::child(&self.0))
    }

    /// False once a close has begun: through any clone, a parent or the container.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.0.is_open()
    }

    /// Whether anything answers `key`.
    pub fn is_registered(&self, key: &Key) -> bool {
        self.0.owner().upgrade().is_some_and(|root| !root.plan.directory.find_key(key).is_empty())
    }

    /// Sends `error` to the [hook](crate::Builder::on_error). For integrations that have no caller
    /// to tell.
    pub fn report(&self, error: &(dyn Error + Send + Sync + 'static)) {
        match self.0.owner().upgrade() {
            Some(root) => root.hooks.report(error),
            None => crate::hooks::Hooks::default().report(error),
        }
    }

    /// Closes the children, then finalizes and drops each instance, newest first, as a success.
    ///
    /// Once a finalizer has failed, the remaining ones are told [`Outcome::Failure`].
    ///
    /// If a close has begun already, this does nothing. It is then an error only if that close had
    /// another outcome, as when the container abandons the scope, and some finalizer reads it.
    ///
    /// This never waits. From the first async finalizer on, the work goes to the
    /// [spawner](crate::Builder::spawner). If a constructor is still running, whoever runs it does
    /// the work when it ends. In both cases later errors go to the [hook](crate::Builder::on_error).
    #[inline]
    pub fn close(self) -> Result<(), CloseError> {
        self.close_with(Outcome::Success)
    }

    /// Like [`close`](Self::close), and waits for async finalizers and running constructors.
    ///
    /// The close begins at the first poll. Until then the future is just a clone of the scope.
    #[inline]
    pub fn close_async(
        self,
    ) -> impl Future<Output = Result<(), CloseError>> + Send + Unpin + 'static {
        self.close_async_with(Outcome::Success)
    }

    /// Like [`close`](Self::close), with an outcome or a deadline.
    #[inline(always)]
    pub fn close_with(self, ending: impl Into<Ending>) -> Result<(), CloseError> {
        close::close_scope(self.0, &ending.into())
    }

    /// Like [`close_async`](Self::close_async), with an outcome or a deadline.
    #[inline]
    pub fn close_async_with(
        self,
        ending: impl Into<Ending>,
    ) -> impl Future<Output = Result<(), CloseError>> + Send + Unpin + 'static {
        let (mut scope, ending, mut close) = (Some(self.0), ending.into(), Close::default());
        poll_fn(move |cx| {
            if let Some(scope) = scope.take() {
                close.begin(scope, &ending)?;
            }
            Pin::new(&mut close).poll(cx)
        })
    }
}

impl fmt::Debug for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").field("is_open", &self.0.is_open()).finish_non_exhaustive()
    }
}

impl ScopeFactory {
    /// Opens a scope, as [`Container::scope`](crate::Container::scope) does.
    ///
    /// Do not store the scope in a singleton. A `Scope` keeps the singletons in memory, so the two
    /// would be finalized at the close but never dropped.
    pub fn scope(&self) -> Scope {
        let any = || Some(state::open_scope(&self.0.upgrade()?.singletons()?, &self.0));
        let opened = state::open_spare(&self.0, None).or_else(any);
        Scope(opened.unwrap_or_else(|| ScopeHandle::closed(self.0.clone())))
    }

    /// The container, for a [worker](crate::Builder::worker) that makes a web layer or swaps a
    /// value. It is an error once the container has closed.
    ///
    /// Unlike a clone of the original, this one does not keep the container open. Like a scope, it
    /// keeps the singletons in memory, so a singleton should store the factory and not this.
    ///
    /// ```
    /// # let mut services = slotwire::Container::builder();
    /// services.value(1_u8).swappable();
    /// let container = services.build()?;
    /// let scopes = container.invoke(|scopes: slotwire::ScopeFactory| scopes)?;
    /// scopes.container()?.swap(2_u8)?;
    /// assert_eq!(*container.get::<u8>()?, 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn container(&self) -> Result<Container, ResolveError> {
        match self.0.upgrade().and_then(|root| root.singletons()) {
            Some(singletons) => Ok(Container::new(singletons, false)),
            None => Err(ResolveError::closed(&Key::of::<Container>())),
        }
    }
}

impl Param for ScopeFactory {
    type Via = Converted<Wrap<Self>>;
    const SEALED: Sealed = Sealed;
}

impl Convert for Wrap<ScopeFactory> {
    type From = AsValue<ScopeFactory>;
    type Output = ScopeFactory;
    const NOTE: Note = Note::Container;

    fn convert(factory: ScopeFactory) -> Result<ScopeFactory, BoxError> {
        Ok(factory)
    }
}

impl fmt::Debug for ScopeFactory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopeFactory").finish_non_exhaustive()
    }
}

// A constructor or finalizer that panics leaves the scope as it was.
impl UnwindSafe for Scope {}
impl RefUnwindSafe for Scope {}
impl UnwindSafe for ScopeFactory {}
impl RefUnwindSafe for ScopeFactory {}
