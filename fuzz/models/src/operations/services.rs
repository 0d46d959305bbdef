//! Twelve service types, and a table that makes the library's generic methods callable by number.

use super::blueprint::{How, Role, Style};
use super::instance::{Core, Link, Probe, Share};
use super::world::{Tag, World};
use slotwire::{
    Arguments, Builder, Container, Dep, Factory, Key, Lazy, Owned, Param, ResolveError, Scope, Swap,
};
use std::pin::Pin;
use std::sync::Arc;

pub(super) const SERVICES: usize = 12;

pub(super) type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + 'a>>;
pub(super) type Resolved = Result<Box<dyn Share>, ResolveError>;
type Done = Result<(), ResolveError>;
type Visit<'a> = &'a mut dyn FnMut(&Core);
pub(super) type Handle = Box<dyn FnMut(Visit<'_>) -> Done>;

/// The padding makes the later ones outgrow a scope's first block of memory.
struct Service<const N: usize> {
    core: Core,
    padding: [[[u8; N]; N]; N],
}

impl<const N: usize> Service<N> {
    fn new(core: Core) -> Self {
        Self { padding: [[[core.id as u8; N]; N]; N], core }
    }
}

impl<const N: usize> Probe for Service<N> {
    fn core(&self) -> &Core {
        let bytes = self.padding.as_flattened().as_flattened();
        let is_intact = bytes.iter().rev().step_by(64).all(|&byte| byte == self.core.id as u8);
        assert!(is_intact, "the memory of an instance was overwritten");
        &self.core
    }
}

trait Face<const N: usize>: Probe {}

impl<const N: usize> Face<N> for Service<N> {}

/// Something to resolve from.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Container(&'a Container),
    Scope(&'a Scope),
}

macro_rules! either {
    ($source:expr, $name:ident => $call:expr) => {
        match $source {
            Source::Container($name) => $call,
            Source::Scope($name) => $call,
        }
    };
}

/// The ways to ask for one key.
pub(super) struct Access {
    pub(super) get: fn(Source<'_>, Visit<'_>) -> Done,
    pub(super) resolve: fn(Source<'_>) -> Resolved,
    pub(super) resolve_async: fn(Source<'_>) -> BoxFuture<'_, Resolved>,
    pub(super) handle: fn(&Container) -> Result<Handle, ResolveError>,
}

impl Access {
    const fn to<T: Probe + ?Sized>() -> Self {
        Self {
            get: |source, visit| either!(source, it => it.get::<T>()).map(|it| visit(it.core())),
            resolve: |source| boxed(either!(source, it => it.resolve::<T>())),
            resolve_async: |source| {
                Box::pin(async move { boxed(either!(source, it => it.resolve_async::<T>().await)) })
            },
            handle: |container| {
                let mut handle = container.handle::<T>()?;
                Ok(Box::new(move |visit| handle.get().map(|it| visit(it.core()))))
            },
        }
    }
}

fn boxed(resolved: Result<impl Share, ResolveError>) -> Resolved {
    Ok(Box::new(resolved?))
}

pub(super) struct Kind {
    /// Each is optional, so the choice of services decides which are edges.
    pub(super) parameters: &'static [(usize, How)],
    pub(super) direct: Access,
    pub(super) interface: Access,
    pub(super) register: fn(&mut Builder, &Arc<World>),
    pub(super) create: fn(Source<'_>) -> Resolved,
    pub(super) provide: fn(&Scope, Core) -> Done,
    pub(super) swap: fn(Swap<'_>, Core) -> Swap<'_>,
    key: fn() -> Key,
    argument: fn(&Arguments, usize) -> Resolved,
}

macro_rules! kinds {
    ($($n:literal: [$($name:ident: $parameter:ty => $how:ident $target:literal),*])*) => {[$(Kind {
        parameters: &[$(($target, How::$how)),*],
        direct: Access::to::<Service<$n>>(),
        interface: Access::to::<dyn Face<$n>>(),
        register: |builder, world| {
            register::<$n, ($($parameter,)*)>(builder, world, |($($name,)*), _links| {
                $(_links.extend($name.into_iter().map(|taken| taken.into_part($target)));)*
            })
        },
        create: |source| boxed(either!(source, it => it.create::<Service<$n>>()).map(Owned)),
        provide: |scope, core| scope.provide(Service::<$n>::new(core)),
        swap: |swap, core| swap.value(Service::<$n>::new(core)),
        key: Key::of::<Service<$n>>,
        argument: |arguments, position| boxed(arguments.get::<Service<$n>>(position)),
    }),*]};
}

type Maybe<const N: usize> = Option<Dep<Service<N>>>;
type Later<const N: usize> = Option<Lazy<Service<N>>>;
type Maker<const N: usize> = Option<Factory<Service<N>>>;

pub(super) static KINDS: [Kind; SERVICES] = kinds! {
    0: []
    1: [a: Later<3> => Lazy 3]
    2: [a: Maybe<0> => Share 0]
    3: [a: Option<Arc<Service<1>>> => Share 1, b: Vec<Dep<dyn Face<2>>> => Listed 2]
    4: [a: Maybe<3> => Share 3, b: Maker<5> => Factory 5]
    5: [a: Maybe<0> => Share 0]
    6: [a: Maybe<4> => Share 4, b: Later<9> => Lazy 9]
    7: [a: Maybe<2> => Share 2]
    8: [a: Option<Owned<Service<7>>> => Owned 7, b: Maybe<6> => Share 6]
    9: [a: Maybe<6> => Share 6, b: Option<Arc<dyn Face<4>>> => Interface 4]
    10: [a: Maybe<8> => Share 8, b: Maybe<5> => Share 5, c: Maker<5> => Factory 5]
    11: [a: Option<Dep<dyn Face<10>>> => Interface 10, b: Later<7> => Lazy 7]
};

/// A parameter with its type erased.
enum Part {
    Share(Box<dyn Share>),
    Deferred(Link),
}

trait IntoPart {
    fn into_part(self, service: usize) -> Part;
}

impl<S: Share> IntoPart for S {
    fn into_part(self, _: usize) -> Part {
        Part::Share(Box::new(self))
    }
}

impl<T: Probe> IntoPart for Lazy<T> {
    fn into_part(self, service: usize) -> Part {
        Part::Deferred(Link { service, is_lazy: true, call: Box::new(move || boxed(self.get())) })
    }
}

impl<T: Probe> IntoPart for Factory<T> {
    fn into_part(self, service: usize) -> Part {
        Part::Deferred(Link { service, is_lazy: false, call: Box::new(move || boxed(self.make())) })
    }
}

fn register<const N: usize, P: Param>(
    builder: &mut Builder,
    world: &Arc<World>,
    unpack: fn(P, &mut Vec<Part>),
) {
    let spec = &world.specs[N];
    let begin = {
        let world = world.clone();
        move |parameters: P, arguments: Arguments| {
            let mut parts = Vec::new();
            unpack(parameters, &mut parts);
            begin_constructor(&world, N, parts, &arguments)
        }
    };
    let mut registration = match (spec.role, spec.constructor) {
        (Role::Absent, _) => return,
        (Role::Value, _) => builder.value(Service::<N>::new(world.initial_value(N))),
        (Role::Input, _) => builder.input::<Service<N>>(),
        (role, Style::Sync) => {
            let make = move |parameters: P, arguments: Arguments| {
                begin(parameters, arguments).finish().map(Service::<N>::new)
            };
            match role {
                Role::Singleton => builder.try_singleton(make),
                Role::Scoped => builder.try_scoped(make),
                _ => builder.try_transient(make),
            }
        }
        (role, Style::Async(pauses)) => {
            let make = move |parameters: P, arguments: Arguments| {
                let core = begin(parameters, arguments);
                async move {
                    core.world.pause(pauses).await;
                    core.finish().map(Service::<N>::new)
                }
            };
            match role {
                Role::Singleton => builder.async_singleton(make),
                Role::Scoped => builder.async_scoped(make),
                _ => builder.async_transient(make),
            }
        }
    };
    for &target in &spec.arguments {
        registration = registration.depends_on((KINDS[target].key)());
    }
    if spec.is_made_for_scope() {
        registration = registration.depends_on(Key::of::<Tag>());
    }
    for (turn, &style) in spec.finalizers.iter().enumerate() {
        let now = move |service: &Service<N>, ending| {
            service.core().begin_finalizer(turn, ending).finish()
        };
        let later = move |service: Dep<Service<N>>, ending, pauses| {
            let running = service.core().begin_finalizer(turn, ending);
            async move {
                service.core().world.pause(pauses).await;
                service.core().touch();
                running.finish()
            }
        };
        registration = match (style, spec.reads_outcome) {
            (Style::Sync, false) => registration.finalizer(move |it| now(it, None)),
            (Style::Sync, true) => registration.finalizer_with(move |it, end| now(it, Some(end))),
            (Style::Async(pauses), false) => {
                registration.async_finalizer(move |it| later(it, None, pauses))
            }
            (Style::Async(pauses), true) => {
                registration.async_finalizer_with(move |it, end| later(it, Some(end), pauses))
            }
        };
    }
    if spec.is_swappable {
        registration = registration.swappable();
    }
    if spec.has_interface {
        registration.provides(slotwire::interface!(dyn Face<N>));
    }
}

fn begin_constructor(
    world: &Arc<World>,
    service: usize,
    parts: Vec<Part>,
    arguments: &Arguments,
) -> Core {
    let spec = &world.specs[service];
    let (mut shares, mut links) = (Vec::new(), Vec::new());
    for part in parts {
        match part {
            Part::Share(share) => shares.push(share),
            Part::Deferred(link) => links.push(link),
        }
    }
    for (position, &target) in spec.arguments.iter().enumerate() {
        shares.push((KINDS[target].argument)(arguments, position).expect("a declared argument"));
    }
    let tag = || arguments.get::<Tag>(spec.arguments.len()).expect("the last argument").0;
    Core::begin(world, service, spec.is_made_for_scope().then(tag), shares, links)
}
