//! The methods that `Container` and `Scope` share.

use crate::error::ResolveError;
use crate::key::SlotId;
use crate::memory::Node;
use crate::resolve::{self, Found, Wanted};
use crate::state::Site;

/// `site` is `None` after a close.
#[inline]
pub(super) fn locate<'a>(
    site: Option<Site<'a>>,
    wanted: &Wanted,
    name: Option<&str>,
) -> Result<(Site<'a>, SlotId), ResolveError> {
    let site = site.ok_or_else(|| ResolveError::closed(&wanted.key_named(name)))?;
    Ok((site, resolve::lookup(site.plan(), wanted, name)?))
}

#[inline]
pub(super) fn find<'a>(site: Option<Site<'a>>, wanted: &Wanted) -> Result<Found<'a>, ResolveError> {
    let (site, slot) = locate(site, wanted, None)?;
    resolve::find(site, slot)
}

pub(super) fn share(
    site: Option<Site<'_>>,
    wanted: &Wanted,
    name: Option<&str>,
) -> Result<Node, ResolveError> {
    let (site, slot) = locate(site, wanted, name)?;
    resolve::share(site, slot)
}

/// Boxes the general path, so that a caller's future stays small and a ready service costs nothing.
pub(super) async fn find_async(site: Site<'_>, slot: SlotId) -> Result<Found<'_>, ResolveError> {
    if let Some(found) = resolve::find_ready(site, slot)? {
        return Ok(found);
    }
    Box::pin(resolve::find_async(site, slot)).await
}

pub(super) async fn share_async(
    site: Option<Site<'_>>,
    wanted: &Wanted,
    name: Option<&str>,
) -> Result<Node, ResolveError> {
    let (site, slot) = locate(site, wanted, name)?;
    Ok(find_async(site, slot).await?.into_node(site, slot))
}

/// Expects the methods `warm`, `find` and `site`.
macro_rules! resolving_methods {
    () => {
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
                    Ok(self.find($crate::resolve::Wanted::of::<T>(), slot)?.into_ref())
                }
            }
        }

        /// Like [`get`](Self::get), and can run async constructors, on any executor.
        #[inline]
        pub async fn get_async<T: ?Sized + Send + Sync + 'static>(
            &self,
        ) -> Result<$crate::Ref<'_, T>, $crate::ResolveError> {
            if let Ok(service) = self.warm::<T>() {
                return Ok(service);
            }
            let (site, slot) =
                super::resolving::locate(self.site(), $crate::resolve::Wanted::of::<T>(), None)?;
            Ok(super::resolving::find_async(site, slot).await?.into_ref())
        }

        /// Like [`get`](Self::get), and returns a share that borrows nothing.
        pub fn resolve<T: ?Sized + Send + Sync + 'static>(
            &self,
        ) -> Result<$crate::Dep<T>, $crate::ResolveError> {
            super::resolving::share(self.site(), $crate::resolve::Wanted::of::<T>(), None)
                .map($crate::Dep::from_node)
        }

        /// Like [`resolve`](Self::resolve), and can run async constructors.
        pub async fn resolve_async<T: ?Sized + Send + Sync + 'static>(
            &self,
        ) -> Result<$crate::Dep<T>, $crate::ResolveError> {
            let wanted = $crate::resolve::Wanted::of::<T>();
            super::resolving::share_async(self.site(), wanted, None)
                .await
                .map($crate::Dep::from_node)
        }

        /// Like [`resolve`](Self::resolve), for the service registered under `name`.
        pub fn resolve_named<T: ?Sized + Send + Sync + 'static>(
            &self,
            name: &str,
        ) -> Result<$crate::Dep<T>, $crate::ResolveError> {
            let wanted = $crate::resolve::Wanted::of::<T>();
            super::resolving::share(self.site(), wanted, Some(name)).map($crate::Dep::from_node)
        }

        /// Like [`resolve_named`](Self::resolve_named), and can run async constructors.
        pub async fn resolve_named_async<T: ?Sized + Send + Sync + 'static>(
            &self,
            name: &str,
        ) -> Result<$crate::Dep<T>, $crate::ResolveError> {
            let wanted = $crate::resolve::Wanted::of::<T>();
            super::resolving::share_async(self.site(), wanted, Some(name))
                .await
                .map($crate::Dep::from_node)
        }

        /// Makes the transient `T` and returns it by value, with no allocation.
        ///
        /// It must have no finalizer. If it is async, take [`Owned<T>`](crate::Owned) through
        /// [`invoke_async`](Self::invoke_async).
        #[inline]
        pub fn create<T: Send + Sync + 'static>(&self) -> Result<T, $crate::ResolveError> {
            let (site, slot) =
                super::resolving::locate(self.site(), $crate::resolve::Wanted::of::<T>(), None)?;
            $crate::resolve::create(site, slot)
        }

        /// Calls `function` with its [parameters](crate::Param) injected.
        ///
        /// They are looked up at each call, so `build` cannot check them.
        pub fn invoke<A: $crate::Param, R>(
            &self,
            function: impl $crate::Callable<A, Output = R>,
        ) -> Result<R, $crate::ResolveError> {
            Ok(function.call_with($crate::resolve::arguments(self.site())?))
        }

        /// Like [`invoke`](Self::invoke), for an async function. It can run async constructors.
        pub async fn invoke_async<A: $crate::Param, F: Future>(
            &self,
            function: impl $crate::Callable<A, Output = F>,
        ) -> Result<F::Output, $crate::ResolveError> {
            let future = function.call_with($crate::resolve::arguments_async(self.site()).await?);
            Ok(future.await)
        }
    };
}
pub(super) use resolving_methods;
