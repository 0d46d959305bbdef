//! The methods that `Container` and `Scope` share.

use crate::arena::{Node, Shape};
use crate::error::ResolveError;
use crate::key::{Key, SlotId};
use crate::run::{self, Found};
use crate::state::Site;

/// `site` is `None` after a close.
#[inline(always)]
pub(super) fn locate<'a>(
    site: Option<Site<'a>>,
    shape: &Shape,
    name: Option<&str>,
) -> Result<(Site<'a>, SlotId), ResolveError> {
    let site = site.ok_or_else(|| ResolveError::closed(&shape.key(name)))?;
    Ok((site, run::lookup(site, shape, name)?))
}

/// The miss path of `get`, which may know the slot already.
#[inline(always)]
pub(super) fn find<'a>(site: Option<Site<'a>>, shape: &Shape, slot: Option<SlotId>) -> Found<'a> {
    #[inline(never)]
    fn anywhere<'a>(site: Option<Site<'a>>, shape: &Shape, slot: Option<SlotId>) -> Found<'a> {
        let located = site.zip(slot).map_or_else(|| locate(site, shape, None), Ok);
        located.map_or_else(Found::Failed, |(site, slot)| run::find(site, slot))
    }
    match site.and_then(|site| site.scope).zip(slot) {
        Some((cells, slot)) if cells.table().step(slot).is_scoped() => run::build(cells, slot),
        _ => anywhere(site, shape, slot),
    }
}

#[inline(always)]
pub(super) fn share(
    site: Option<Site<'_>>,
    shape: &Shape,
    name: Option<&str>,
) -> Result<Node, ResolveError> {
    let (site, slot) = locate(site, shape, name)?;
    run::share(site, slot)
}

#[inline]
pub(super) fn open_for<A: 'static>(site: Option<Site<'_>>) -> Result<Site<'_>, ResolveError> {
    site.ok_or_else(|| ResolveError::closed(&Key::of::<A>()))
}

/// Expects the methods `warm` and `site`.
macro_rules! resolving_methods {
    () => {
        #[inline(never)]
        fn find(
            &self,
            shape: &$crate::arena::Shape,
            slot: Option<SlotId>,
        ) -> $crate::run::Found<'_> {
            super::resolving::find(self.site(), shape, slot)
        }

        /// Borrows the service `T`, building it and its dependencies if need be.
        ///
        /// This waits if another thread is running a constructor that it needs. It never waits for
        /// a future: an async constructor that has not run yet is an error.
        #[inline]
        pub fn get<T: ?Sized + Send + Sync + 'static>(
            &self,
        ) -> Result<$crate::Ref<'_, T>, $crate::ResolveError> {
            match self.warm::<T>() {
                Ok(service) => Ok(service),
                Err(slot) => {
                    std::hint::cold_path();
                    self.find($crate::arena::Shape::of::<T>(), slot).into_ref()
                }
            }
        }

        /// Like [`get`](Self::get), and can run async constructors, on any executor.
        ///
        /// Dropping the future cancels the constructor that it has started. Anyone who was waiting
        /// for that starts it again.
        #[inline]
        pub async fn get_async<T: ?Sized + Send + Sync + 'static>(
            &self,
        ) -> Result<$crate::Ref<'_, T>, $crate::ResolveError> {
            if let Ok(service) = self.warm::<T>() {
                return Ok(service);
            }
            let (site, slot) =
                super::resolving::locate(self.site(), $crate::arena::Shape::of::<T>(), None)?;
            $crate::run::find_async(site, slot).await.into_ref()
        }

        /// Like [`get`](Self::get), and returns a share that borrows nothing.
        pub fn resolve<T: ?Sized + Send + Sync + 'static>(
            &self,
        ) -> Result<$crate::Dep<T>, $crate::ResolveError> {
            super::resolving::share(self.site(), $crate::arena::Shape::of::<T>(), None)
                .map($crate::Dep::from_node)
        }

        /// Like [`resolve`](Self::resolve), and can run async constructors.
        pub async fn resolve_async<T: ?Sized + Send + Sync + 'static>(
            &self,
        ) -> Result<$crate::Dep<T>, $crate::ResolveError> {
            let shape = $crate::arena::Shape::of::<T>();
            let (site, slot) = super::resolving::locate(self.site(), shape, None)?;
            Ok($crate::Dep::from_node($crate::run::find_async(site, slot).await.into_node()?))
        }

        /// Like [`resolve`](Self::resolve), for the service registered under `name`.
        pub fn resolve_named<T: ?Sized + Send + Sync + 'static>(
            &self,
            name: &str,
        ) -> Result<$crate::Dep<T>, $crate::ResolveError> {
            let shape = $crate::arena::Shape::of::<T>();
            super::resolving::share(self.site(), shape, Some(name)).map($crate::Dep::from_node)
        }

        /// Like [`resolve_named`](Self::resolve_named), and can run async constructors.
        pub async fn resolve_named_async<T: ?Sized + Send + Sync + 'static>(
            &self,
            name: &str,
        ) -> Result<$crate::Dep<T>, $crate::ResolveError> {
            let shape = $crate::arena::Shape::of::<T>();
            let (site, slot) = super::resolving::locate(self.site(), shape, Some(name))?;
            Ok($crate::Dep::from_node($crate::run::find_async(site, slot).await.into_node()?))
        }

        /// Makes the transient `T` and returns it by value, with no allocation.
        ///
        /// It must have no finalizer. If it is async, take [`Owned<T>`](crate::Owned) through
        /// [`invoke_async`](Self::invoke_async).
        #[inline]
        pub fn create<T: Send + Sync + 'static>(&self) -> Result<T, $crate::ResolveError> {
            let (site, slot) =
                super::resolving::locate(self.site(), $crate::arena::Shape::of::<T>(), None)?;
            $crate::run::create(site, slot)
        }

        /// Calls `function` with its [parameters](crate::Param) injected.
        ///
        /// They are looked up at each call, so `build` cannot check them.
        pub fn invoke<A: $crate::Param, R>(
            &self,
            function: impl $crate::Callable<A, Output = R>,
        ) -> Result<R, $crate::ResolveError> {
            let site = super::resolving::open_for::<A>(self.site())?;
            let mut found =
                $crate::run::Invocation::new(site, $crate::arena::Marker::of::<A::Via>())?;
            found.resolve()?;
            Ok(function.call_with(found.take::<A::Via>()?))
        }

        /// Like [`invoke`](Self::invoke), for an async function. It can run async constructors.
        pub async fn invoke_async<A: $crate::Param, F: Future>(
            &self,
            function: impl $crate::Callable<A, Output = F>,
        ) -> Result<F::Output, $crate::ResolveError> {
            let site = super::resolving::open_for::<A>(self.site())?;
            let mut found =
                $crate::run::Invocation::new(site, $crate::arena::Marker::of::<A::Via>())?;
            found.resolve_async().await?;
            let future = function.call_with(found.take::<A::Via>()?);
            Ok(future.await)
        }
    };
}
pub(super) use resolving_methods;
