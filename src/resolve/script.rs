//! The fast lane of a request: following a script under one lease.
//!
//! It gives up at the first surprise, such as another caller or an unbuilt singleton, and the
//! general walk finishes the work.

use super::construct::{Claim, Request};
use super::{errors, trail};
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::memory::NodeRef;
use crate::state::{Keep, ScopeRef, Site};

pub(super) fn run<'a>(
    site: Site<'a>,
    scope: &'a ScopeRef,
    asked: SlotId,
) -> Result<Option<NodeRef<'a>>, ResolveError> {
    let plan = site.plan();
    let Some(script) = plan.script(asked) else {
        return Ok(None);
    };
    let built = trail::enter(site, asked, asked, |frame| {
        let Some(mut lease) = scope.try_script_lease(script.steps[0]) else {
            return Ok(None);
        };
        for &singleton in &script.singletons {
            if !lease.is_filled(singleton) && lease.add_proxy(singleton).is_none() {
                return Ok(None);
            }
        }
        let mut newest = None;
        for &id in &script.steps {
            if lease.is_filled(id) {
                continue;
            }
            let Some(moved) = lease.move_to(id) else {
                return Ok(None);
            };
            lease = moved;
            frame.set_building(id);
            let claim = Claim::Lease(&lease);
            let request = Request { site, asked, claim };
            let Some(fresh) = request.make_directly(id, Some(lease.arena())) else {
                return Ok(None);
            };
            newest = Some(lease.keep(id, fresh?, Keep::SERVICE));
        }
        Ok(newest.filter(|node| node.slot() == asked))
    })?;
    match scope.is_open() {
        true => Ok(built),
        false => Err(errors::closed(plan, asked)),
    }
}
