//! What one parameter of a handler asks of the container.

use crate::web::extract::{Inject, Provide};
use crate::{Container, Dep, Factory, Key, Name, Named, Param, ResolveError, ResolveErrorKind};
use std::sync::Arc;

/// Public only because the macro's expansion passes it along.
#[derive(Debug)]
#[non_exhaustive]
pub enum Use {
    Takes(Key, Option<ResolveError>),
    Provides(Key),
    Unknown,
}

/// An extractor that `checked!` understands.
pub trait Extractor {
    fn check(container: &Container) -> Use;
}

impl<T: ?Sized + Send + Sync + 'static> Extractor for Dep<T> {
    fn check(container: &Container) -> Use {
        takes::<Self>(container)
    }
}

impl<N: Name, T: ?Sized + Send + Sync + 'static> Extractor for Named<N, Dep<T>> {
    fn check(container: &Container) -> Use {
        takes::<Self>(container)
    }
}

impl<P: Extractor + Shape> Extractor for Option<P> {
    fn check(container: &Container) -> Use {
        takes::<Self>(container)
    }
}

impl<P: Shape<Factories: Param> + Param> Extractor for Inject<P> {
    fn check(container: &Container) -> Use {
        match takes::<P>(container) {
            Use::Takes(key, None) if P::IS_ARC => Use::Takes(key, not_in_arc::<P>(container)),
            other => other,
        }
    }
}

impl<E: 'static> Extractor for Provide<E> {
    fn check(_: &Container) -> Use {
        Use::Provides(Key::of::<E>())
    }
}

/// A `Dep` or an `Arc`, inside any of `Option`, `Vec` and `Named`.
pub trait Shape {
    type Service: ?Sized + Send + Sync + 'static;
    /// The same shape, around a `Factory`.
    type Factories;
    const IS_ARC: bool;
    const NAME: Option<&'static str> = None;
    const ALLOWS_NONE: bool = false;
    const ALLOWS_SEVERAL: bool = false;
}

impl<T: ?Sized + Send + Sync + 'static> Shape for Dep<T> {
    type Service = T;
    type Factories = Factory<T>;
    const IS_ARC: bool = false;
}

impl<T: ?Sized + Send + Sync + 'static> Shape for Arc<T> {
    type Service = T;
    type Factories = Factory<T>;
    const IS_ARC: bool = true;
}

impl<P: Shape> Shape for Option<P> {
    type Service = P::Service;
    type Factories = Option<P::Factories>;
    const IS_ARC: bool = P::IS_ARC;
    const NAME: Option<&'static str> = P::NAME;
    const ALLOWS_NONE: bool = true;
}

impl<P: Shape> Shape for Vec<P> {
    type Service = P::Service;
    type Factories = Vec<P::Factories>;
    const IS_ARC: bool = P::IS_ARC;
    const NAME: Option<&'static str> = P::NAME;
    const ALLOWS_NONE: bool = true;
    const ALLOWS_SEVERAL: bool = true;
}

impl<N: Name, P: Shape> Shape for Named<N, P> {
    type Service = P::Service;
    type Factories = Named<N, P::Factories>;
    const IS_ARC: bool = P::IS_ARC;
    const NAME: Option<&'static str> = if P::NAME.is_some() { P::NAME } else { Some(N::NAME) };
    const ALLOWS_NONE: bool = P::ALLOWS_NONE;
    const ALLOWS_SEVERAL: bool = P::ALLOWS_SEVERAL;
}

fn takes<P: Shape>(container: &Container) -> Use {
    let key = Key::of::<P::Service>();
    let key = P::NAME.into_iter().fold(key, Key::named);
    let error = match P::NAME {
        // A handle looks the service up and builds nothing.
        None => container.handle::<P::Service>().err(),
        Some(_) if container.graph().get(&key).is_some() => None,
        // With no service or several, this fails before it builds anything.
        Some(name) => container.resolve_named::<P::Service>(name).err(),
    };
    let error = error.filter(|error| match error.kind() {
        ResolveErrorKind::NotRegistered => !P::ALLOWS_NONE,
        ResolveErrorKind::Ambiguous => !P::ALLOWS_SEVERAL,
        _ => false,
    });
    Use::Takes(key, error)
}

/// Only `invoke` says whether a service is kept in an `Arc`. It checks its parameters in order
/// before it builds any, so a later one that must fail keeps constructors from running. A `Factory`
/// does that for all but a transient, which goes unchecked.
fn not_in_arc<P: Shape<Factories: Param> + Param>(container: &Container) -> Option<ResolveError> {
    let scope = container.scope();
    let stop = scope.invoke(|_: P::Factories| ()).err()?;
    let first = scope.invoke(|_: P, _: P::Factories| ()).err()?;
    (first.kind() == ResolveErrorKind::Unsupported && first.to_string() != stop.to_string())
        .then_some(first)
}
