//! The methods that register services.

use super::constructor::{Constructor, Decorates};
use super::entry::{Entry, Role, Tier};
use super::recipe::{self, Plain, Recipe, Shared, Try};
use super::registration::Registration;
use crate::check::mistakes;
use crate::error::{BoxError, Mistake};
use crate::hooks::Hooks;
use crate::key::{Key, Lifetime, Rules};
use crate::memory::{Fresh, OnHeap};
use crate::param::{Needs, Param};
use crate::state::{Direct, Fallible};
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
}

impl Builder {
    /// Registers a singleton that is already made. Its finalizer runs even if nothing resolves it.
    ///
    /// An unoptimised build copies the argument on the stack. Pass a value of hundreds of
    /// kilobytes in a `Box`, with [`as_pointee`](Registration::as_pointee).
    #[track_caller]
    pub fn value<T: Send + Sync + 'static>(&mut self, value: T) -> Registration<'_, T> {
        let recipe = Recipe::Ready(OnHeap(Fresh::of(None, value)));
        self.register::<(), T>(Role::Value, Lifetime::Singleton, recipe)
    }

    /// Declares a value that each scope supplies with [`provide`](crate::Scope::provide).
    #[track_caller]
    pub fn input<T: Send + Sync + 'static>(&mut self) -> Registration<'_, T> {
        self.register::<(), T>(Role::Input, Lifetime::Scoped, Recipe::Absent)
    }

    /// Registers a service that is made on first use, once per container.
    #[track_caller]
    pub fn singleton<A: Param, T: Send + Sync + 'static>(
        &mut self,
        constructor: impl Constructor<A, Output = T>,
    ) -> Registration<'_, T> {
        self.register::<A, T>(Role::Constructor, Lifetime::Singleton, Recipe::plain(constructor))
    }

    /// Like [`singleton`](Self::singleton), for a constructor that returns `Result`.
    #[track_caller]
    pub fn try_singleton<A: Param, T: Send + Sync + 'static, E: Into<BoxError>>(
        &mut self,
        constructor: impl Constructor<A, Output = Result<T, E>>,
    ) -> Registration<'_, T> {
        self.register::<A, T>(Role::Constructor, Lifetime::Singleton, Recipe::fallible(constructor))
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
        self.register::<A, T>(
            Role::Constructor,
            Lifetime::Singleton,
            Recipe::asynchronous(constructor),
        )
    }

    /// Registers a service that is made on first use, once per scope.
    #[track_caller]
    pub fn scoped<A: Param, T: Send + Sync + 'static>(
        &mut self,
        constructor: impl Constructor<A, Output = T>,
    ) -> Registration<'_, T> {
        let constructor = Arc::new(Plain(constructor));
        self.register_scoped(Recipe::plain(Shared(constructor.clone())), constructor)
    }

    /// Like [`scoped`](Self::scoped), for a constructor that returns `Result`.
    #[track_caller]
    pub fn try_scoped<A: Param, T: Send + Sync + 'static, E: Into<BoxError>>(
        &mut self,
        constructor: impl Constructor<A, Output = Result<T, E>>,
    ) -> Registration<'_, T> {
        let constructor = Arc::new(Try(constructor));
        self.register_scoped(Recipe::fallible(Shared(constructor.clone())), constructor)
    }

    /// Like [`scoped`](Self::scoped), for an async constructor that yields `Result`.
    #[track_caller]
    pub fn async_scoped<A: Param, T: Send + Sync + 'static, E: Into<BoxError>>(
        &mut self,
        constructor: impl Constructor<A, Output: Future<Output = Result<T, E>> + Send + 'static>,
    ) -> Registration<'_, T> {
        self.register::<A, T>(
            Role::Constructor,
            Lifetime::Scoped,
            Recipe::asynchronous(constructor),
        )
    }

    /// Registers a service that is made anew at every resolve and every injection.
    #[track_caller]
    pub fn transient<A: Param, T: Send + Sync + 'static>(
        &mut self,
        constructor: impl Constructor<A, Output = T>,
    ) -> Registration<'_, T> {
        let constructor = Arc::new(Plain(constructor));
        self.register_transient(Recipe::plain(Shared(constructor.clone())), constructor)
    }

    /// Like [`transient`](Self::transient), for a constructor that returns `Result`.
    #[track_caller]
    pub fn try_transient<A: Param, T: Send + Sync + 'static, E: Into<BoxError>>(
        &mut self,
        constructor: impl Constructor<A, Output = Result<T, E>>,
    ) -> Registration<'_, T> {
        let constructor = Arc::new(Try(constructor));
        self.register_transient(Recipe::fallible(Shared(constructor.clone())), constructor)
    }

    /// Like [`transient`](Self::transient), for an async constructor that yields `Result`.
    #[track_caller]
    pub fn async_transient<A: Param, T: Send + Sync + 'static, E: Into<BoxError>>(
        &mut self,
        constructor: impl Constructor<A, Output: Future<Output = Result<T, E>> + Send + 'static>,
    ) -> Registration<'_, T> {
        self.register::<A, T>(
            Role::Constructor,
            Lifetime::Transient,
            Recipe::asynchronous(constructor),
        )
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
        self.decorator::<A, R>(Recipe::plain(decorator))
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
        self.decorator::<A, R>(Recipe::fallible(decorator))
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
        self.decorator::<A, R>(Recipe::asynchronous(decorator))
    }

    /// Runs `register` as a named module, unless that module has been included already.
    ///
    /// Modules nest, and errors and the graph name the one a registration was made in. Two
    /// different functions under one name are a mistake, as are closures passed in two places.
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
            Some(&(known, first)) if known == function && (first == location || is_named) => {}
            Some(&(_, first)) => {
                let mistake = mistakes::module_name_taken(&name, first, location);
                self.mistakes.push(mistake);
            }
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
    fn register_scoped<A: Param, T: Send + Sync + 'static>(
        &mut self,
        recipe: Recipe,
        constructor: Arc<impl Fallible<A, T>>,
    ) -> Registration<'_, T> {
        self.register::<A, T>(Role::Constructor, Lifetime::Scoped, recipe)
            .with(|entry| entry.direct = Direct::new::<true, A, T, _>(&constructor))
    }

    #[track_caller]
    fn register_transient<A: Param, T: Send + Sync + 'static>(
        &mut self,
        recipe: Recipe,
        constructor: Arc<impl Fallible<A, T>>,
    ) -> Registration<'_, T> {
        self.register::<A, T>(Role::Constructor, Lifetime::Transient, recipe).with(|entry| {
            entry.direct = Direct::new::<false, A, T, _>(&constructor);
            entry.by_value = Some(recipe::by_value(constructor));
        })
    }

    #[track_caller]
    fn decorator<A: Param + Decorates, R>(&mut self, recipe: Recipe) -> Registration<'_, A::Service>
    where
        R: Into<Arc<A::Service>> + Send + Sync + 'static,
    {
        self.register::<A, R>(Role::Decorator, Lifetime::Singleton, recipe).unwrapped()
    }

    #[track_caller]
    fn register<A: Param, T: Send + Sync + 'static>(
        &mut self,
        role: Role,
        lifetime: Lifetime,
        recipe: Recipe,
    ) -> Registration<'_, T> {
        let index = self.entries.len();
        let entry = self.push(Key::of::<T>(), role, lifetime, recipe, Location::caller());
        entry.needs = Needs::of(A::declare);
        entry.repack = Some(|fresh| fresh.move_into_arc::<T>());
        Registration::new(self, index)
    }

    #[inline(never)]
    pub(super) fn push(
        &mut self,
        key: Key,
        role: Role,
        lifetime: Lifetime,
        recipe: Recipe,
        location: &'static Location<'static>,
    ) -> &mut Entry {
        self.entries.push_mut(Entry {
            made_as: key.type_id,
            key,
            role,
            lifetime,
            recipe,
            by_value: None,
            direct: None,
            repack: None,
            in_arc: false,
            needs: Vec::new(),
            inner: None,
            finalizers: Vec::new(),
            tier: Tier::Normal,
            listed: false,
            swappable: false,
            displaced: false,
            location,
            module: self.current_module.clone(),
        })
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
