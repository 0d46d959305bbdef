//! How a constructor's parameters are read from its operands. A parameter type names one of the
//! markers here, which says both what it wants and how to take it.
//!
//! 1. `take` reads exactly the operands that `WANTS` describes, as `wires.rs` lays them out.
#![allow(missing_debug_implementations)]

use super::dep::Dep;
use super::fresh::NotOwned;
use super::node::Node;
use super::shape::Shape;
pub use super::wires::{Note, Wants};
use super::wires::{Operands, Source, Wire, Word};
use crate::error::BoxError;
use crate::key::How;
use std::any::TypeId;
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::sync::Arc;

/// # Safety
/// (1).
pub unsafe trait Take: 'static {
    type Output;
    const WANTS: &'static Wants;

    /// # Safety
    /// The next operands are those of `WANTS`.
    unsafe fn take(from: &mut Operands<'_>) -> Result<Self::Output, BoxError>;
}

const fn is_wide<T: ?Sized>() -> bool {
    size_of::<&T>() > size_of::<usize>()
}

const fn one<T: ?Sized + 'static>(how: How) -> Wants {
    if is_wide::<T>() {
        Wants::Wide(Shape::of::<T>(), how)
    } else {
        Wants::One(Shape::of::<T>(), how)
    }
}

pub struct AsDep<T: ?Sized>(PhantomData<T>);

// SAFETY: one share of a `T`, or for a wide pointer perhaps of what its cast takes.
unsafe impl<T: ?Sized + 'static> Take for AsDep<T> {
    type Output = Dep<T>;
    const WANTS: &'static Wants = &one::<T>(How::Share);

    #[inline(always)]
    unsafe fn take(from: &mut Operands<'_>) -> Result<Dep<T>, BoxError> {
        // SAFETY: the caller's promise.
        unsafe {
            let (owner, cast) = from.share(const { is_wide::<T>() });
            let value = match cast {
                Some(cast) => cast.view(owner.as_ref()),
                None => owner.as_ref().view(),
            };
            Ok(Dep { owner, value })
        }
    }
}

pub struct AsArc<T: ?Sized>(PhantomData<T>);

// SAFETY: as for `AsDep`, except that the operand may be borrowed.
unsafe impl<T: ?Sized + 'static> Take for AsArc<T> {
    type Output = Arc<T>;
    const WANTS: &'static Wants = &one::<T>(How::Arc);

    #[inline(always)]
    unsafe fn take(from: &mut Operands<'_>) -> Result<Arc<T>, BoxError> {
        // SAFETY: the caller's promise.
        unsafe {
            Ok(from.show(const { is_wide::<T>() }, |node, cast| match cast {
                Some(cast) => cast.arc(node),
                None => node.clone_arc(),
            }))
        }
    }
}

pub struct AsValue<T>(PhantomData<T>);

// SAFETY: one share.
unsafe impl<T: 'static> Take for AsValue<T> {
    type Output = T;
    const WANTS: &'static Wants = &Wants::One(Shape::of::<T>(), How::Value);

    #[inline]
    unsafe fn take(from: &mut Operands<'_>) -> Result<T, BoxError> {
        // SAFETY: the caller's promise.
        let (node, _) = unsafe { from.share(false) };
        node.into_value().map_err(|refusal: NotOwned| refusal.into())
    }
}

/// A clone of a `P`, where the service is the `P`, or is what that `Arc` or `Dep` points to.
pub struct AsClone<P>(PhantomData<P>);

// SAFETY: one node of any type, which may be borrowed.
unsafe impl<P: Clone + 'static> Take for AsClone<P> {
    type Output = P;
    const WANTS: &'static Wants = &Wants::One(Shape::of::<P>(), How::Clone);

    #[inline]
    unsafe fn take(from: &mut Operands<'_>) -> Result<P, BoxError> {
        // SAFETY: the caller's promise. If `P` is a `Dep` of the node's type, it is a share and a
        // view at those offsets. Both are made of pointers, so it has no padding.
        unsafe {
            Ok(from.show(false, |node, _| {
                let shape = node.shape();
                if shape.dep_id != TypeId::of::<P>() {
                    return node.arc::<P>().unwrap_or_else(|| node.value::<P>()).clone();
                }
                let (mut dep, view) = (MaybeUninit::<P>::uninit(), node.erased_view());
                let (start, (owner, value)) = (dep.as_mut_ptr().cast::<u8>(), shape.dep_offsets);
                let view_size = size_of::<P>().saturating_sub(size_of::<Node>());
                start.add(value.into()).copy_from_nonoverlapping(view.as_ptr().cast(), view_size);
                start.add(owner.into()).cast::<Node>().write(node.share());
                dep.assume_init()
            }))
        }
    }
}

pub struct Optional<M>(PhantomData<M>);

// SAFETY: an absent operand, or those of `M`.
unsafe impl<M: Take> Take for Optional<M> {
    type Output = Option<M::Output>;
    const WANTS: &'static Wants = &Wants::Optional(M::WANTS);

    #[inline]
    unsafe fn take(from: &mut Operands<'_>) -> Result<Self::Output, BoxError> {
        // SAFETY: the caller's promise. An optional parameter has one wire, so `M` leaves none.
        unsafe { (!from.skip_absent()).then(|| M::take(from)) }.transpose()
    }
}

pub struct List<M>(PhantomData<M>);

// SAFETY: a count, and that many times the operands of `M`.
unsafe impl<M: Take> Take for List<M> {
    type Output = Vec<M::Output>;
    const WANTS: &'static Wants = &Wants::List(M::WANTS);

    unsafe fn take(from: &mut Operands<'_>) -> Result<Self::Output, BoxError> {
        // SAFETY: the caller's promise.
        unsafe {
            let Source::Count(count) = from.next().0.source else { unreachable!("a count") };
            let mut members = Vec::with_capacity(count);
            for _ in 0..count {
                members.push(M::take(from)?);
            }
            Ok(members)
        }
    }
}

pub struct ByName<M>(PhantomData<M>);

// SAFETY: the names, and for each the operands of `M`.
unsafe impl<M: Take> Take for ByName<M> {
    type Output = BTreeMap<String, M::Output>;
    const WANTS: &'static Wants = &Wants::ByName(M::WANTS);

    unsafe fn take(from: &mut Operands<'_>) -> Result<Self::Output, BoxError> {
        // SAFETY: the caller's promise.
        unsafe {
            let Source::Names(names) = &from.next().0.source else { unreachable!("names") };
            let mut members = BTreeMap::new();
            for name in names {
                members.insert(name.to_string(), M::take(from)?);
            }
            Ok(members)
        }
    }
}

/// A parameter that safe code makes out of another.
pub trait Convert: 'static {
    type From: Take;
    type Output;
    const NOTE: Note = Note::Nothing;

    fn convert(from: <Self::From as Take>::Output) -> Result<Self::Output, BoxError>;
}

pub struct Converted<C>(PhantomData<C>);

// SAFETY: the operands of `From`.
unsafe impl<C: Convert> Take for Converted<C> {
    type Output = C::Output;
    const WANTS: &'static Wants = &Wants::Noted(C::NOTE, C::From::WANTS);

    #[inline]
    unsafe fn take(from: &mut Operands<'_>) -> Result<C::Output, BoxError> {
        // SAFETY: the caller's promise.
        C::convert(unsafe { C::From::take(from) }?)
    }
}

macro_rules! tuple {
    ($($member:ident)*) => {
        // SAFETY: the operands of each member in turn.
        #[allow(unused_variables, unused_unsafe, clippy::unused_unit)]
        unsafe impl<$($member: Take),*> Take for ($($member,)*) {
            type Output = ($($member::Output,)*);
            const WANTS: &'static Wants = &Wants::Tuple(&[$($member::WANTS),*]);

            #[inline(always)]
            unsafe fn take(from: &mut Operands<'_>) -> Result<Self::Output, BoxError> {
                // SAFETY: the caller's promise.
                Ok(unsafe { ($(match $member::take(from) {
                    Ok(member) => member,
                    Err(error) => return Err(error),
                },)*) })
            }
        }
    };
}

crate::function::for_each_arity!(tuple);

/// Takes every parameter.
///
/// # Safety
/// The wires were checked against `M::WANTS`, and the caller gives up a word for each.
#[inline(always)]
pub(super) unsafe fn all<M: Take>(
    wires: &[Wire],
    words: *const Word,
) -> Result<M::Output, BoxError> {
    let mut from = Operands { wires, words };
    // SAFETY: the caller's promise.
    let taken = unsafe { M::take(&mut from) };
    if taken.is_ok() {
        std::mem::forget(from);
    }
    taken
}
