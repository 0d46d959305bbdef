//! Calling a constructor with no injector, when its parameters are all `Dep` or `Arc` and their
//! cells are known to be filled. Nothing can then be missing, so nothing is checked.
//!
//! 1. A `Ready` holds the constructor's own wires, and cells in which each of them finds a live
//!    node. By `block.rs` (6), that node has the parameter's type.
//! 2. `Ready<true>` is made only under the lease of the scope that owns those cells.
//! 3. `Direct::run` was made for the constructor behind `constructor`, which `_owner` keeps
//!    alive. Unless it returns an error, it writes a value of the mould's type.
#![allow(unsafe_code)]

use super::claims::Lease;
use super::site::Site;
use crate::check::Wire;
use crate::error::BoxError;
use crate::key::SlotId;
use crate::memory::{Dep, Furnished, Mould, NodeCell, NodeRef};
use crate::param::Param;
use crate::trace::Span;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::Arc;

/// `LEASED` says that shares may be counted without atomics.
#[allow(missing_debug_implementations)]
pub struct Ready<const LEASED: bool> {
    cells: *const NodeCell,
    wires: *const Wire,
}

impl<const LEASED: bool> Ready<LEASED> {
    #[inline(always)]
    fn next(&mut self) -> NodeRef<'_> {
        // SAFETY: (1). Each parameter takes one wire.
        unsafe {
            let slot = (*self.wires).slot;
            self.wires = self.wires.add(1);
            (*self.cells.add(slot as usize)).get().unwrap_unchecked()
        }
    }

    #[inline(always)]
    pub(crate) fn dep<T: ?Sized + 'static>(&mut self) -> Dep<T> {
        let node = self.next();
        // SAFETY: (1), (2).
        unsafe {
            Dep::from_node_unchecked(if LEASED { node.share_plainly() } else { node.share() })
        }
    }

    #[inline(always)]
    pub(crate) fn arc<T: ?Sized + 'static>(&mut self) -> Arc<T> {
        // SAFETY: (1), and `build` puts into an `Arc` whatever a constructor takes as one.
        unsafe { self.next().arc_unchecked() }
    }
}

type Run = unsafe fn(*const (), *const NodeCell, *const Wire, NonNull<u8>) -> Option<BoxError>;

#[derive(Clone)]
pub(crate) struct Direct {
    run: Run,
    constructor: *const (),
    mould: Mould,
    is_leased: bool,
    _owner: Arc<dyn Send + Sync>,
}

// SAFETY: `constructor` only points into `_owner` (3).
unsafe impl Send for Direct {}
// SAFETY: as above.
unsafe impl Sync for Direct {}

/// A constructor with its two return forms made one.
pub(crate) trait Fallible<A, T>: Send + Sync + 'static {
    fn try_construct(&self, arguments: A) -> Result<T, BoxError>;
}

impl Direct {
    /// `None` if a parameter needs an injector, or if `T` is too large or too aligned.
    pub(crate) fn new<const LEASED: bool, A: Param, T: Send + Sync + 'static, F: Fallible<A, T>>(
        constructor: &Arc<F>,
    ) -> Option<Self> {
        unsafe fn run<const LEASED: bool, A: Param, T, F: Fallible<A, T>>(
            constructor: *const (),
            cells: *const NodeCell,
            wires: *const Wire,
            place: NonNull<u8>,
        ) -> Option<BoxError> {
            let arguments = A::take(&mut Ready::<LEASED> { cells, wires });
            // SAFETY: (3).
            unsafe {
                match (*constructor.cast::<F>()).try_construct(arguments) {
                    Ok(value) => place.cast::<T>().write(value),
                    Err(error) => return Some(error),
                }
            }
            None
        }

        if const { A::IS_DIRECT && Mould::fits::<T>() } {
            return Some(Self {
                run: run::<LEASED, A, T, F>,
                constructor: Arc::as_ptr(constructor).cast(),
                mould: Mould::of::<T>(),
                is_leased: LEASED,
                _owner: constructor.clone(),
            });
        }
        None
    }

    /// Makes the instance in its room. `None` if that has yet to be made.
    ///
    /// # Safety
    /// This constructor and `wires` are those of `slot`, which the lease claims. Its cell is empty,
    /// and the cell of each wire is filled.
    #[inline(always)]
    pub(crate) unsafe fn in_room<'l>(
        &self,
        lease: &'l Lease<'_>,
        slot: SlotId,
        wires: &[Wire],
        span: impl FnOnce() -> Span,
    ) -> Option<Result<Furnished<'l>, BoxError>> {
        // SAFETY: (1) and (2) by the caller's promise, and (3).
        unsafe {
            self.mould.fill(lease.vacant_room(slot), |place| {
                span().in_scope(|| {
                    (self.run)(self.constructor, lease.cells().as_ptr(), wires.as_ptr(), place)
                })
            })
        }
    }
}

/// A transient's constructor, with dependencies that have been found in place.
pub(crate) struct DirectCall<'a, T> {
    direct: &'a Direct,
    cells: &'a [NodeCell],
    wires: &'a [Wire],
    service: PhantomData<fn() -> T>,
}

impl<'a> Site<'a> {
    /// `None` unless the transient has a direct form and its dependencies are in this site's cells.
    #[inline(always)]
    pub(crate) fn direct_call<T: 'static>(self, slot: SlotId) -> Option<DirectCall<'a, T>> {
        let direct = self.plan().slot(slot).entry.direct.as_ref()?;
        let (cells, wires) = (self.own_cells(), self.plan().wires(slot));
        let is_ready = |wire: &Wire| cells[wire.slot as usize].is_filled();
        let can_call =
            !direct.is_leased && direct.mould.is_for::<T>() && wires.iter().all(is_ready);
        can_call.then_some(DirectCall { direct, cells, wires, service: PhantomData })
    }
}

impl<T> DirectCall<'_, T> {
    /// `around` runs the constructor. The value bypasses it, because each move of a value that has
    /// just been written stalls the processor.
    #[inline(always)]
    pub(crate) fn make<E>(
        self,
        around: impl FnOnce(&mut dyn FnMut() -> Option<BoxError>) -> Result<(), E>,
    ) -> Result<T, E> {
        let Self { direct, cells, wires, .. } = self;
        let (mut value, mut is_made) = (MaybeUninit::<T>::uninit(), false);
        let place = NonNull::from(&mut value).cast();
        let result = around(&mut || {
            // SAFETY: `direct_call` checked (1) and (3), and the site keeps the nodes alive.
            let error =
                unsafe { (direct.run)(direct.constructor, cells.as_ptr(), wires.as_ptr(), place) };
            is_made = error.is_none();
            error
        });
        // SAFETY: (3).
        let value = is_made.then(|| unsafe { value.assume_init() });
        result.map(|()| value.expect("the constructor ran"))
    }
}
