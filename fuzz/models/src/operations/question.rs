//! One resolve, told to the model as it begins and as it ends.

use super::instance::Held;
use super::model::{Owner, Request};
use super::services::{Access, KINDS, Resolved};
use super::world::{Tracked, World};

pub(super) struct Question {
    pub(super) owner: Tracked,
    pub(super) service: usize,
    pub(super) by_interface: bool,
}

impl Question {
    pub(super) fn access(&self) -> &'static Access {
        let kind = &KINDS[self.service];
        if self.by_interface { &kind.interface } else { &kind.direct }
    }

    pub(super) fn begin(&self, is_async: bool) -> Request {
        let Self { owner, service, by_interface } = self;
        owner.tag();
        begin_request(owner.world(), owner.owner(), *service, is_async, *by_interface)
    }

    pub(super) fn conclude(&self, request: Request, resolved: Resolved) -> Option<Held> {
        conclude(self.owner.world(), request, resolved, !self.by_interface)
    }
}

pub(super) fn begin_request(
    world: &World,
    owner: Owner,
    service: usize,
    is_async: bool,
    by_interface: bool,
) -> Request {
    let mut model = world.model();
    let site = model.site(owner);
    model.request(site, service, is_async, by_interface)
}

pub(super) fn conclude(
    world: &World,
    request: Request,
    resolved: Resolved,
    is_direct: bool,
) -> Option<Held> {
    let held = Held::new(resolved.map_err(|error| world.model().refused(request, &error)).ok()?);
    match is_direct {
        true => world.model().resolved_directly(request, held.core().id),
        false => world.model().resolved(request, held.core().id),
    }
    Some(held)
}
