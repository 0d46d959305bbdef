//! The options of one registration.

use super::builder::Builder;
use super::entry::{Entry, Role, Tier};
use super::finalizer::{Finalizer, FinalizerResult};
use super::interface::Interface;
use crate::arena::take::{AsArc, AsDep};
use crate::arena::{Cast, Dep, Pack, Recipe, Shape};
use crate::ending::Ending;
use crate::key::{Key, SlotId};
use crate::param::Need;
use std::any::TypeId;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

/// A service that has just been registered. Its methods add options, and it may be dropped.
///
/// ```
/// # let mut services = slotwire::Container::builder();
/// services.singleton(String::new).named("log").swappable().finalizer(|log| println!("{log}"));
/// services.build()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Registration<'b, T: ?Sized> {
    builder: &'b mut Builder,
    index: usize,
    service: PhantomData<fn(&T) -> &T>,
}

impl<'b, T: ?Sized + Send + Sync + 'static> Registration<'b, T> {
    #[inline(always)]
    pub(super) fn new(builder: &'b mut Builder, index: usize) -> Self {
        Self { builder, index, service: PhantomData }
    }

    pub(super) fn with(self, change: impl FnOnce(&mut Entry)) -> Self {
        change(&mut self.builder.entries[self.index]);
        self
    }

    /// Runs `finalize` on each instance when its scope or container closes.
    ///
    /// Several finalizers on one service run in the order they were added.
    pub fn finalizer<R: FinalizerResult>(
        self,
        finalize: impl Fn(&T) -> R + Send + Sync + 'static,
    ) -> Self {
        self.add_finalizer(Finalizer::new(move |service, _| finalize(service)), false)
    }

    /// Like [`finalizer`](Self::finalizer), and tells it how the scope ended.
    pub fn finalizer_with<R: FinalizerResult>(
        self,
        finalize: impl Fn(&T, Ending) -> R + Send + Sync + 'static,
    ) -> Self {
        self.add_finalizer(Finalizer::new(finalize), true)
    }

    /// Like [`finalizer`](Self::finalizer), for cleanup that awaits.
    pub fn async_finalizer<F>(self, finalize: impl Fn(Dep<T>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output: FinalizerResult> + Send + 'static,
    {
        self.add_finalizer(Finalizer::asynchronous(move |service, _| finalize(service)), false)
    }

    /// Like [`async_finalizer`](Self::async_finalizer), and tells it how the scope ended.
    pub fn async_finalizer_with<F>(
        self,
        finalize: impl Fn(Dep<T>, Ending) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output: FinalizerResult> + Send + 'static,
    {
        self.add_finalizer(Finalizer::asynchronous(finalize), true)
    }

    fn add_finalizer(self, finalizer: Finalizer, reads_outcome: bool) -> Self {
        self.with(|entry| {
            entry.finalizers.push(finalizer);
            entry.reads_outcome |= reads_outcome;
        })
    }

    /// Also offers the same instance as a trait object, under the same name if it has one.
    ///
    /// Several services may provide one trait. They then form a list, injected as `Vec<Dep<I>>`.
    pub fn provides<I: ?Sized + Send + Sync + 'static>(self, interface: Interface<T, I>) -> Self {
        let key = Key::of::<I>();
        let interfaces = &self.builder.entries[self.index + 1..];
        if interfaces.iter().all(|known| known.key != key) {
            let service = &self.builder.entries[self.index];
            let (lifetime, location) = (service.lifetime, service.location);
            let Interface { cast_ref, cast_arc } = interface;
            let as_arc = Recipe::plain::<(AsArc<T>,), _, _>(cast_arc);
            let as_dep = Recipe::plain::<(AsDep<T>,), _, _>(move |dep: Dep<T>| dep.map(cast_ref));
            let pack = Pack::pointee::<Arc<I>, I>();
            let index = self.builder.push(pack, (Role::Interface, lifetime), None, location);
            let entry = &mut self.builder.entries[index];
            (entry.needs, entry.recipe) = (Need::all(as_dep.wants()), Some(as_arc));
            entry.view = Some(Box::new((Cast::new(cast_ref, cast_arc), as_dep, Pack::dep::<I>())));
            entry.inner = Some(self.index as SlotId);
        }
        self
    }

    /// Builds this scoped service once, in the outermost scope, for all of its descendants.
    ///
    /// That scope finalizes it, and supplies its inputs. Its interfaces and decorators are shared
    /// along with it. An ordinary scoped service would be a captive dependency of it.
    ///
    /// ```
    /// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
    ///
    /// # let mut services = slotwire::Container::builder();
    /// services.scoped(AtomicU32::default).shared_with_children();
    /// let container = services.build()?;
    ///
    /// let connection = container.scope();
    /// for _ in 0..3 {
    ///     let message = connection.child();
    ///     message.get::<AtomicU32>()?.fetch_add(1, Relaxed);
    ///     message.close()?;
    /// }
    /// assert_eq!(connection.get::<AtomicU32>()?.load(Relaxed), 3);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shared_with_children(self) -> Self {
        self.with(|entry| entry.is_shared = true)
    }

    /// Lets [`Container::swap`](crate::Container::swap) replace this singleton at run time.
    pub fn swappable(self) -> Self {
        self.with(|entry| entry.swappable = true)
    }

    /// Registers the service under `name`. It then never answers an unnamed request.
    ///
    /// On a decorator, this chooses the named service to wrap.
    pub fn named(self, name: impl AsRef<str>) -> Self {
        self.with(|entry| entry.key.name = Some(name.as_ref().into()))
    }

    /// Lets other listed services share this key. They are injected together as `Vec<Dep<T>>`.
    ///
    /// Not needed for what a service [`provides`](Self::provides).
    pub fn listed(self) -> Self {
        self.with(|entry| entry.listed = true)
    }

    /// Yields to any other registration of the same key, made before or after this one.
    ///
    /// ```
    /// # let mut services = slotwire::Container::builder();
    /// services.value(30_u64); // The application's choice.
    /// services.value(5_u64).as_default(); // A library's.
    /// assert_eq!(*services.build()?.resolve::<u64>()?, 30);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn as_default(self) -> Self {
        self.with(|entry| entry.tier = Tier::Default)
    }

    /// Takes the place of whatever else is registered as this type, or provides the same traits.
    ///
    /// The order of the two does not matter. Having nothing to replace is a mistake.
    ///
    /// ```
    /// # let mut services = slotwire::Container::builder();
    /// services.value("real");
    /// services.value("mock").replacing();
    /// assert_eq!(*services.build()?.resolve::<&str>()?, "mock");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn replacing(self) -> Self {
        self.with(|entry| entry.tier = Tier::Replacement)
    }

    /// Takes the place of the service `U`, under each trait that both [provide](Self::provides).
    ///
    /// In a list it stands where `U` stood, and the other members stay. `U` is neither checked nor
    /// built, so it no longer answers under its own type or its other traits. If `U` has a
    /// [name](Self::named), give this registration the same one. The order of the two does not matter.
    ///
    /// ```
    /// use slotwire::{Dep, interface};
    ///
    /// type Label = dyn std::fmt::Display + Send + Sync;
    ///
    /// # let mut services = slotwire::Container::builder();
    /// services.value(1_u8).provides(interface!(Label));
    /// services.value(2_u16).provides(interface!(Label));
    /// services.value("mock").provides(interface!(Label)).in_place_of::<u8>();
    /// let all = services.build()?.invoke(|all: Vec<Dep<Label>>| format!("{} {}", all[0], all[1]))?;
    /// assert_eq!(all, "mock 2");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn in_place_of<U: ?Sized + Send + Sync + 'static>(self) -> Self {
        let entry = &mut self.builder.entries[self.index];
        if entry.in_place_of.replace(Shape::of::<U>()).is_some() {
            let advice = "calls `in_place_of` twice. Register a stand-in for each service";
            self.builder.mistakes.push(entry.unsupported(advice));
        }
        self
    }

    /// Keeps each instance in an `Arc`, so that a function given to `invoke` can take `Arc<T>`.
    ///
    /// This happens by itself when a constructor takes one.
    pub fn in_arc(self) -> Self {
        self.with(|entry| entry.in_arc = true)
    }

    /// Adds a dependency that is only known at run time. The constructor receives all of these,
    /// in order, through an [`Arguments`](crate::Arguments) parameter.
    pub fn depends_on(self, key: Key) -> Self {
        self.with(|entry| entry.needs.push(Need::argument(key)))
    }

    /// Registers the `U` inside a `Box<U>` or `Arc<U>`, in place of the pointer.
    ///
    /// This is how a constructor that returns `Box<dyn Trait>` provides `dyn Trait`, and how an
    /// existing `Arc<U>` becomes the service `U`. Call it before adding finalizers or interfaces.
    ///
    /// ```
    /// use slotwire::Dep;
    ///
    /// type Label = dyn std::fmt::Display + Send + Sync;
    ///
    /// fn choose(verbose: Dep<bool>) -> Box<Label> {
    ///     if *verbose { Box::new("seven") } else { Box::new(7) }
    /// }
    ///
    /// # let mut services = slotwire::Container::builder();
    /// services.value(true);
    /// services.singleton(choose).as_pointee();
    /// assert_eq!(services.build()?.resolve::<Label>()?.to_string(), "seven");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn as_pointee<U>(self) -> Registration<'b, U>
    where
        T: Deref<Target = U> + Into<Arc<U>> + Sized,
        U: ?Sized + Send + Sync + 'static,
    {
        let entry = &self.builder.entries[self.index];
        let has_interfaces = self.builder.entries.len() > self.index + 1;
        if entry.role == Role::Decorator {
            let advice = "cannot use `as_pointee`. Call it on the service that it wraps";
            self.builder.mistakes.push(entry.unsupported(advice));
        } else if has_interfaces
            || !entry.finalizers.is_empty()
            || entry.made_as().id() != TypeId::of::<T>()
        {
            let advice =
                "calls `as_pointee` too late. Call it once, before any finalizer or `provides`";
            let mistake = entry.unsupported(advice);
            self.builder.mistakes.push(mistake);
        }
        self.unwrapped()
    }

    pub(super) fn unwrapped<U>(self) -> Registration<'b, U>
    where
        T: Into<Arc<U>> + Sized,
        U: ?Sized + Send + Sync + 'static,
    {
        Registration::new(self.builder, self.index).with(|entry| {
            entry.key = Key { name: entry.key.name.take(), ..Key::of::<U>() };
            entry.pack = Pack::pointee::<T, U>();
            entry.in_arc = true;
        })
    }
}

impl<T: ?Sized> fmt::Debug for Registration<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Registration({})", self.builder.entries[self.index])
    }
}
