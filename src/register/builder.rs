//! The methods that register services.

use super::constructor::Decorates;
use super::entry::{Entry, Role};
use super::registration::Registration;
use crate::arena::{Fresh, Pack, Recipe};
use crate::error::{BoxError, Mistake, MistakeKind};
use crate::function::Constructor;
use crate::hooks::Hooks;
use crate::key::{Lifetime, Rules};
use crate::param::Param;
use crate::sync::Map;
use std::error::Error;
use std::fmt;
use std::panic::Location;
use std::pin::Pin;
use std::sync::Arc;

/// Collects registrations, which [`build`](Self::build) checks and freezes.
///
/// A constructor is a plain function or closure whose [parameters](Param) are its dependencies.
/// Any `Send + Sync + 'static` type is a service.
///
/// ```
/// use slotwire::{Container, Dep};
///
/// let mut services = Container::builder();
/// services.value("8080");
/// services.try_singleton(|text: Dep<&str>| text.parse::<u16>());
/// assert_eq!(*services.build()?.resolve::<u16>()?, 8080);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Default)]
pub struct Builder {
    pub(crate) entries: Vec<Entry>,
    pub(crate) mistakes: Vec<Mistake>,
    pub(crate) rules: Rules,
    pub(crate) hooks: Hooks,
    /// The function behind each module name, and where it was first included.
    modules: Map<Arc<str>, (&'static str, &'static Location<'static>)>,
    current_module: Option<Arc<str>>,
    pub(crate) repeated_modules: Vec<RepeatedModule>,
}

/// An inclusion that was skipped, although its closure may have captured other arguments.
pub(crate) struct RepeatedModule {
    pub(crate) name: Arc<str>,
    pub(crate) location: &'static Location<'static>,
}

impl Builder {
    /// Registers a singleton that is already made. Its finalizer runs even if nothing resolves it.
    ///
    /// An unoptimised build copies the argument on the stack. Pass a value of hundreds of
    /// kilobytes in a `Box`, with [`as_pointee`](Registration::as_pointee).
    #[track_caller]
    pub fn value<T: Send + Sync + 'static>(&mut self, value: T) -> Registration<'_, T> {
        let value = Some(Fresh::new(value));
        self.register(Role::Value, Lifetime::Singleton, None).with(|entry| entry.value = value)
    }

    /// Declares a value that each scope supplies with [`provide`](crate::Scope::provide).
    #[track_caller]
    pub fn input<T: Send + Sync + 'static>(&mut self) -> Registration<'_, T> {
        self.register(Role::Input, Lifetime::Scoped, None)
    }

    /// Registers a service that is made on first use, once per container.
    #[track_caller]
    pub fn singleton<A: Param, T: Send + Sync + 'static>(
        &mut self,
        constructor: impl Constructor<A, Output = T>,
    ) -> Registration<'_, T> {
        let recipe = Recipe::plain::<A::Via, T, _>(constructor);
        self.register(Role::Constructor, Lifetime::Singleton, Some(recipe))
    }

    /// Like [`singleton`](Self::singleton), for a constructor that returns `Result`.
    #[track_caller]
    pub fn try_singleton<A: Param, T: Send + Sync + 'static, E: Into<BoxError>>(
        &mut self,
        constructor: impl Constructor<A, Output = Result<T, E>>,
    ) -> Registration<'_, T> {
        let recipe = Recipe::fallible::<A::Via, T, E, _>(constructor);
        self.register(Role::Constructor, Lifetime::Singleton, Some(recipe))
    }

    /// Like [`singleton`](Self::singleton), for an async constructor that yields `Result`.
    ///
    /// Name the error type, which must be `Send + Sync`. `Infallible` will do.
    ///
    /// ```
    /// struct Db;
    ///
    /// # let mut services = slotwire::Container::builder();
    /// services.async_singleton(async |_url: slotwire::Dep<String>| -> std::io::Result<Db> { Ok(Db) });
    /// ```
    #[track_caller]
    pub fn async_singleton<A: Param, T: Send + Sync + 'static, E: Into<BoxError>>(
        &mut self,
        constructor: impl Constructor<A, Output: Future<Output = Result<T, E>> + Send + 'static>,
    ) -> Registration<'_, T> {
        let recipe = Recipe::asynchronous::<A::Via, T, E, _>(constructor);
        self.register(Role::Constructor, Lifetime::Singleton, Some(recipe))
    }

    /// Registers a service that is made on first use, once per scope.
    #[track_caller]
    pub fn scoped<A: Param, T: Send + Sync + 'static>(
        &mut self,
        constructor: impl Constructor<A, Output = T>,
    ) -> Registration<'_, T> {
        let recipe = Recipe::plain::<A::Via, T, _>(constructor);
        self.register(Role::Constructor, Lifetime::Scoped, Some(recipe))
    }

    /// Like [`scoped`](Self::scoped), for a constructor that returns `Result`.
    #[track_caller]
    pub fn try_scoped<A: Param, T: Send + Sync + 'static, E: Into<BoxError>>(
        &mut self,
        constructor: impl Constructor<A, Output = Result<T, E>>,
    ) -> Registration<'_, T> {
        let recipe = Recipe::fallible::<A::Via, T, E, _>(constructor);
        self.register(Role::Constructor, Lifetime::Scoped, Some(recipe))
    }

    /// Like [`scoped`](Self::scoped), for an async constructor that yields `Result`.
    #[track_caller]
    pub fn async_scoped<A: Param, T: Send + Sync + 'static, E: Into<BoxError>>(
        &mut self,
        constructor: impl Constructor<A, Output: Future<Output = Result<T, E>> + Send + 'static>,
    ) -> Registration<'_, T> {
        let recipe = Recipe::asynchronous::<A::Via, T, E, _>(constructor);
        self.register(Role::Constructor, Lifetime::Scoped, Some(recipe))
    }

    /// Registers a service that is made anew at every resolve and every injection.
    #[track_caller]
    pub fn transient<A: Param, T: Send + Sync + 'static>(
        &mut self,
        constructor: impl Constructor<A, Output = T>,
    ) -> Registration<'_, T> {
        let recipe = Recipe::plain::<A::Via, T, _>(constructor);
        self.register(Role::Constructor, Lifetime::Transient, Some(recipe))
    }

    /// Like [`transient`](Self::transient), for a constructor that returns `Result`.
    #[track_caller]
    pub fn try_transient<A: Param, T: Send + Sync + 'static, E: Into<BoxError>>(
        &mut self,
        constructor: impl Constructor<A, Output = Result<T, E>>,
    ) -> Registration<'_, T> {
        let recipe = Recipe::fallible::<A::Via, T, E, _>(constructor);
        self.register(Role::Constructor, Lifetime::Transient, Some(recipe))
    }

    /// Like [`transient`](Self::transient), for an async constructor that yields `Result`.
    #[track_caller]
    pub fn async_transient<A: Param, T: Send + Sync + 'static, E: Into<BoxError>>(
        &mut self,
        constructor: impl Constructor<A, Output: Future<Output = Result<T, E>> + Send + 'static>,
    ) -> Registration<'_, T> {
        let recipe = Recipe::asynchronous::<A::Via, T, E, _>(constructor);
        self.register(Role::Constructor, Lifetime::Transient, Some(recipe))
    }

    /// Wraps the service that `decorator` takes as its first parameter.
    ///
    /// That parameter is `Dep<T>`, `Arc<T>` or `Owned<T>`.
    /// It returns the same type, or for a trait object a `Box` or `Arc` of it. Decorators stack in
    /// registration order, the last outermost. Each keeps the lifetime of what it wraps, and
    /// applies to every member of a list.
    ///
    /// ```
    /// use slotwire::Dep;
    ///
    /// # let mut services = slotwire::Container::builder();
    /// services.singleton(|| String::from("core"));
    /// services.decorate(|inner: Dep<String>| format!("cached({inner})"));
    /// services.decorate(|inner: Dep<String>| format!("logged({inner})"));
    /// assert_eq!(*services.build()?.resolve::<String>()?, "logged(cached(core))");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn decorate<A: Param + Decorates, R>(
        &mut self,
        decorator: impl Constructor<A, Output = R>,
    ) -> Registration<'_, A::Service>
    where
        R: Into<Arc<A::Service>> + Send + Sync + 'static,
    {
        self.decorator::<A, R>(Recipe::plain::<A::Via, R, _>(decorator))
    }

    /// Like [`decorate`](Self::decorate), for a decorator that returns `Result`.
    #[track_caller]
    pub fn try_decorate<A: Param + Decorates, R, E: Into<BoxError>>(
        &mut self,
        decorator: impl Constructor<A, Output = Result<R, E>>,
    ) -> Registration<'_, A::Service>
    where
        R: Into<Arc<A::Service>> + Send + Sync + 'static,
    {
        self.decorator::<A, R>(Recipe::fallible::<A::Via, R, E, _>(decorator))
    }

    /// Like [`decorate`](Self::decorate), for an async decorator that yields `Result`.
    #[track_caller]
    pub fn async_decorate<A: Param + Decorates, R, E: Into<BoxError>>(
        &mut self,
        decorator: impl Constructor<A, Output: Future<Output = Result<R, E>> + Send + 'static>,
    ) -> Registration<'_, A::Service>
    where
        R: Into<Arc<A::Service>> + Send + Sync + 'static,
    {
        self.decorator::<A, R>(Recipe::asynchronous::<A::Via, R, E, _>(decorator))
    }

    /// Runs `register` as a named module, unless that module has been included already.
    ///
    /// Modules nest, and errors and the graph name the one a registration was made in. Two
    /// different functions under one name are a mistake, as are closures passed in two places.
    /// Repeating a closure that captures anything is a [warning](crate::Graph::warnings).
    ///
    /// ```
    /// fn storage(services: &mut slotwire::Builder) {
    ///     services.module("storage", |services| {
    ///         services.singleton(Vec::<u8>::new);
    ///     });
    /// }
    ///
    /// # let mut services = slotwire::Container::builder();
    /// storage(&mut services);
    /// storage(&mut services); // Registers nothing more.
    /// services.build()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn module<F: FnOnce(&mut Self)>(
        &mut self,
        name: impl AsRef<str>,
        register: F,
    ) -> &mut Self {
        let name = Arc::<str>::from(name.as_ref());
        let (function, location) = (std::any::type_name::<F>(), Location::caller());
        // Closures and function pointers can share a type name, so only their place tells them apart.
        let is_named = !function.contains("{{closure}}") && !function.contains('(');
        match self.modules.get(&name) {
            Some(&(known, first)) if known == function && (first == location || is_named) => {
                let is_closure = function.ends_with("{{closure}}") && !function.starts_with('&');
                if is_closure && size_of::<F>() > 0 {
                    self.repeated_modules.push(RepeatedModule { name, location });
                }
            }
            Some(&(_, first)) => self.mistakes.push(Mistake {
                kind: MistakeKind::Duplicate,
                services: Vec::new(),
                locations: vec![first, location],
                message: format!(
                    "two different modules are named {name:?} ({first}; {location}). Rename one"
                ),
            }),
            None => {
                self.modules.insert(name.clone(), (function, location));
                let outer = self.current_module.replace(name);
                register(self);
                self.current_module = outer;
            }
        }
        self
    }

    /// Chooses who may depend on whom. The default is [`Rules::Standard`].
    pub fn rules(&mut self, rules: Rules) -> &mut Self {
        self.rules = rules;
        self
    }

    /// Sets the hook for errors that no caller can receive, such as those of a dropped scope.
    ///
    /// They downcast to [`CloseError`](crate::CloseError) or [`ResolveError`](crate::ResolveError),
    /// unless you [`report`](crate::Container::report) others. By default they go to standard
    /// error, or with the `tracing` feature to a subscriber that wants them.
    pub fn on_error(
        &mut self,
        hook: impl Fn(&(dyn Error + Send + Sync + 'static)) + Send + Sync + 'static,
    ) -> &mut Self {
        self.hooks.on_error = Some(Box::new(hook));
        self
    }

    /// Sets what runs async finalizers after a drop, a sync `close` or a cancelled `close_async`.
    ///
    /// With the `tokio` feature the default is the current runtime.
    pub fn spawner(
        &mut self,
        spawn: impl Fn(Pin<Box<dyn Future<Output = ()> + Send>>) + Send + Sync + 'static,
    ) -> &mut Self {
        self.hooks.spawner = Some(Box::new(spawn));
        self
    }

    #[track_caller]
    fn decorator<A: Param + Decorates, R>(&mut self, recipe: Recipe) -> Registration<'_, A::Service>
    where
        R: Into<Arc<A::Service>> + Send + Sync + 'static,
    {
        self.register::<R>(Role::Decorator, Lifetime::Singleton, Some(recipe)).unwrapped()
    }

    #[track_caller]
    #[inline(always)]
    fn register<T: Send + Sync + 'static>(
        &mut self,
        role: Role,
        lifetime: Lifetime,
        recipe: Option<Recipe>,
    ) -> Registration<'_, T> {
        let index =
            self.push(const { Pack::arc::<T>() }, (role, lifetime), recipe, Location::caller());
        Registration::new(self, index)
    }

    /// `pack` names the service's type. This is not generic, so each service adds only a call.
    #[inline(never)]
    pub(super) fn push(
        &mut self,
        pack: &'static Pack,
        (role, lifetime): (Role, Lifetime),
        recipe: Option<Recipe>,
        location: &'static Location<'static>,
    ) -> usize {
        let module = self.current_module.clone();
        if self.entries.is_empty() {
            // Entries are large, and few programs have fewer.
            self.entries.reserve(32);
        }
        self.entries.push(Entry::new(pack, (role, lifetime), recipe, (location, module)));
        self.entries.len() - 1
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("registrations", &self.entries.len())
            .field("rules", &self.rules)
            .finish_non_exhaustive()
    }
}
