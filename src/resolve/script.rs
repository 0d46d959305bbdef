//! The fast lane of a request: following a script under one lease.
//!
//! It gives up at the first surprise, such as another caller or an unbuilt singleton, and the
//! general walk finishes the work.
//!
//! 1. Before a step runs, the cell of each of its dependencies is filled: a singleton's by a proxy,
//!    and a scoped service's by an earlier step. A step that cannot be taken ends the script.

use super::construct::{Claim, Request};
use super::{errors, trail};
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::memory::{Furnished, NodeRef};
use crate::state::{Keep, Lease, ScopeRef};
use crate::table::{Script, Step};
use crate::trace::Span;
use std::hint::cold_path;

/// Builds `asked`, if it is scoped and nothing gets in the way. `None` leaves the rest to the walk.
#[inline(never)]
pub(crate) fn by_script(
    scope: &ScopeRef,
    asked: SlotId,
) -> Result<Option<NodeRef<'_>>, ResolveError> {
    let Some((site, script)) =
        scope.site().and_then(|site| Some((site, site.plan().script(asked)?)))
    else {
        return Ok(None);
    };
    let built = trail::enter(site, asked, asked, |frame| follow(frame, scope, script))?;
    match scope.is_open() {
        true => Ok(built),
        false => Err(errors::closed(site.plan(), asked)),
    }
}

#[inline(always)]
fn follow<'a>(
    frame: &trail::Frame<'_>,
    scope: &'a ScopeRef,
    script: &Script,
) -> Result<Option<NodeRef<'a>>, ResolveError> {
    let Some(mut lease) = scope.try_script_lease(script.first) else {
        return Ok(None);
    };
    if !lease.add_proxies(&script.singletons) {
        return Ok(None);
    }
    for step in &script.steps {
        if lease.is_filled(step.slot) {
            continue;
        }
        let Some(moved) = lease.move_to(step.slot) else {
            return Ok(None);
        };
        lease = moved;
        frame.set_building(step.slot);
        if let Some(fresh) = make_directly(frame, &lease, step) {
            lease.keep_furnished(step.slot, fresh?, step.has_finalizers);
            continue;
        }
        cold_path();
        if !lease.lend(|lease| make_by_injection(frame, lease, step))? {
            return Ok(None);
        }
    }
    Ok(lease.peek(frame.asked))
}

#[inline(always)]
#[allow(unsafe_code)]
fn make_directly<'l>(
    frame: &trail::Frame<'_>,
    lease: &'l Lease<'_>,
    step: &Step,
) -> Option<Result<Furnished<'l>, ResolveError>> {
    let direct = step.direct.as_ref()?;
    let span = || Span::construct(|| frame.site.plan().slot(step.slot));
    // SAFETY: (1). A step is direct only if all its dependencies have cells. The caller found
    // this one's cell empty, and has had the scope to itself since.
    Some(match unsafe { direct.in_room(lease, step.slot, &step.wires, span) }? {
        Ok(fresh) => Ok(match step.repack {
            Some(repack) => {
                cold_path();
                fresh.repacked(repack)
            }
            None => fresh,
        }),
        Err(error) => {
            Err(errors::constructor_failed(frame.site.plan(), frame.asked, step.slot, error))
        }
    })
}

/// False if the step is not one for a script.
#[inline(never)]
fn make_by_injection(
    frame: &trail::Frame<'_>,
    lease: &Lease<'_>,
    step: &Step,
) -> Result<bool, ResolveError> {
    let request = Request { site: frame.site, asked: frame.asked, claim: Claim::Lease(lease) };
    let Some(fresh) = request.make_unstaged(step.slot, lease.room(step.slot)) else {
        return Ok(false);
    };
    lease.keep(step.slot, fresh?, Keep::service(step.has_finalizers));
    Ok(true)
}
