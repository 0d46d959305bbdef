//! Identity, construction exactly once, and a true reason behind each error.

use super::{Home, Id, Model, Owner, Site};
use crate::operations::blueprint::{How, Role, Style};
use crate::operations::world::Planted;
use slotwire::{ResolveError, ResolveErrorKind as Kind};
use std::error::Error;

/// A resolve that has begun.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    site: Site,
    service: usize,
    is_async: bool,
    /// The error that is due before any constructor runs.
    refusal: Option<Kind>,
    instances_before: usize,
    /// The instance whose `Lazy` or `Factory` asks, and whether it is a `Lazy`.
    holder: Option<(Id, bool)>,
}

impl Model {
    pub(crate) fn request(
        &mut self,
        site: Site,
        service: usize,
        is_async: bool,
        by_interface: bool,
    ) -> Request {
        self.actors[self.acting].version = site.version;
        self.actors[self.acting].asked = self.clock;
        let spec = &self.specs[service];
        let refusal = if !self.is_open(site.owner) {
            Some(Kind::Closed)
        } else if spec.role == Role::Absent || (by_interface && !spec.has_interface) {
            Some(Kind::NotRegistered)
        } else {
            (site.owner == Owner::Container && spec.needs_scope).then_some(Kind::NeedsScope)
        };
        let instances_before = self.instances.len();
        Request { site, service, is_async, refusal, instances_before, holder: None }
    }

    /// `None` for a transient that the container made, which has no version of its own.
    pub(crate) fn request_through(
        &mut self,
        holder: Id,
        service: usize,
        is_lazy: bool,
    ) -> Option<Request> {
        let request = self.request(self.instances[holder].site?, service, false, false);
        Some(Request { holder: Some((holder, is_lazy)), ..request })
    }

    pub(crate) fn resolved(&mut self, request: Request, id: Id) {
        let is_due = request.refusal.is_none() && self.is_open(request.site.owner);
        require!(self, is_due, "{request:?} should have failed");
        if let Some((holder, true)) = request.holder
            && self.specs[request.service].role == Role::Transient
            && let Some(earlier) = self.kept_by_lazy.insert(holder, id)
        {
            require!(self, earlier == id, "{request:?} gave {earlier}, and then {id}");
            return;
        }
        self.deliver(request.site, request.service, id);
    }

    /// An input that is asked for by its own type is the scope's own, if it has one.
    pub(crate) fn resolved_directly(&mut self, request: Request, id: Id) {
        if self.specs[request.service].role == Role::Input {
            let own = self.owner(request.site.owner).cells[request.service];
            require!(self, own.is_none_or(|own| own == id), "{request:?} gave {id}, not {own:?}");
        }
        self.resolved(request, id);
    }

    /// Checks that `id` is what `service` means at `site`.
    fn deliver(&mut self, site: Site, service: usize, id: Id) {
        let instance = &self.instances[id];
        let is_right = match (self.specs[service].role, site.owner, instance.home) {
            // A scope that has inherited an input may keep it when a nearer one is provided.
            (Role::Input, Owner::Scope(scope), Home::Scope(home)) => {
                self.lineage(scope).any(|ancestor| ancestor == home)
            }
            (Role::Transient, owner, Home::Scope(home)) => {
                !instance.is_delivered && owner == Owner::Scope(home)
            }
            (Role::Transient, ..) => !instance.is_delivered,
            _ => self.built(site, service) == Some(id),
        };
        let is_right = is_right && instance.service == service && !instance.is_dropped;
        require!(self, is_right, "service {service} at {site:?} is not {id}: {instance:?}");
        self.instances[id].is_delivered = true;
        if self.instances[id].home == Home::Nowhere {
            // Only now is it known where an untracked transient was made.
            self.instances[id].site = (site.owner != Owner::Container).then_some(site);
            self.deliver_dependencies(site, id);
        }
    }

    fn deliver_dependencies(&mut self, site: Site, id: Id) {
        let given = self.instances[id].dependencies.clone();
        let (service, began) = (self.instances[id].service, self.gathering_began(id));
        let is_wanted = |&edge: &(usize, How)| {
            let is_given = given.iter().any(|&it| self.instances[it].service == edge.0);
            let asked = if edge.1 == How::Interface { self.instances[id].asked } else { began };
            !self.is_optional(edge) || is_given || self.had_input(site, edge.0, asked.min(began))
        };
        let edges = self.specs[service].eager_edges().filter(is_wanted);
        let wanted: Vec<usize> = edges.map(|(target, _)| target).collect();
        require!(self, given.len() == wanted.len(), "{id} got {given:?} for {wanted:?}");
        for (service, dependency) in wanted.into_iter().zip(given) {
            self.deliver(site, service, dependency);
        }
    }

    /// Whether the parameter is `None` in a scope that lacks the input.
    fn is_optional(&self, (target, how): (usize, How)) -> bool {
        self.specs[target].role == Role::Input && matches!(how, How::Share | How::Interface)
    }

    /// An input that comes while the instance's transients are being made may be too late for it.
    fn gathering_began(&self, id: Id) -> usize {
        let is_transient =
            |&&it: &&Id| self.specs[self.instances[it].service].role == Role::Transient;
        let transients = self.instances[id].dependencies.iter().filter(is_transient);
        transients.map(|&it| self.gathering_began(it)).fold(self.instances[id].began, usize::min)
    }

    fn had_input(&self, site: Site, input: usize, at: usize) -> bool {
        let Owner::Scope(scope) = site.owner else { return false };
        let mut provided = self.lineage(scope).filter_map(|scope| self.scopes[scope].cells[input]);
        provided.any(|id| self.instances[id].born <= Some(at))
    }

    fn built(&self, site: Site, service: usize) -> Option<Id> {
        match (self.specs[service].role, site.owner) {
            (Role::Value | Role::Singleton, _) => {
                self.cells[self.versions[site.version][service]].instance
            }
            (Role::Scoped, Owner::Scope(scope)) => self.scopes[scope].cells[service],
            (Role::Input, Owner::Scope(scope)) => {
                self.lineage(scope).find_map(|scope| self.scopes[scope].cells[service])
            }
            _ => None,
        }
    }

    /// Whether making `service` means making one that `matches`.
    fn must_make(&self, site: Site, service: usize, matches: &dyn Fn(usize) -> bool) -> bool {
        let onward = |edge| !self.is_optional(edge) && self.must_make(site, edge.0, matches);
        self.built(site, service).is_none()
            && (matches(service) || self.specs[service].eager_edges().any(onward))
    }

    pub(crate) fn refused(&mut self, request: Request, error: &ResolveError) {
        let Request { site, service, .. } = request;
        let needs = |matches: &dyn Fn(usize) -> bool| self.must_make(site, service, matches);
        let is_true = match (request.refusal, error.kind()) {
            (Some(due), kind) => kind == due && self.instances.len() == request.instances_before,
            (None, Kind::Closed) => {
                let is_replaced = |(holder, _)| self.is_replaced(holder);
                !self.is_open(site.owner) || request.holder.is_some_and(is_replaced)
            }
            (None, Kind::NeedsAsync) => {
                !request.is_async && needs(&|other| self.specs[other].constructor != Style::Sync)
            }
            (None, Kind::MissingInput) => needs(&|other| self.specs[other].role == Role::Input),
            (None, Kind::Constructor) => return self.constructor_error_arrived(error),
            _ => false,
        };
        require!(self, is_true, "{request:?} had no reason to fail with: {error}");
    }

    pub(super) fn constructor_error_arrived(&mut self, error: &ResolveError) {
        match error.source().and_then(|source| source.downcast_ref()) {
            Some(planted) => self.constructor_fault_arrived(planted),
            None => require!(self, false, "the constructor's own error is lost in: {error}"),
        }
    }

    /// A fault goes to one caller. The others try again.
    pub(crate) fn constructor_fault_arrived(&mut self, &Planted(id): &Planted) {
        let instance = &mut self.instances[id];
        let is_first = instance.has_fault && !std::mem::replace(&mut instance.is_delivered, true);
        require!(self, is_first, "the fault of {id} reached a caller that it was not meant for");
    }

    pub(crate) fn warmed_up(&mut self, site: Site, result: Result<(), ResolveError>) {
        let singletons = (0..self.specs.len()).filter(|&other| self.specs[other].is_singleton());
        let unbuilt = singletons.filter(|&other| self.built(site, other).is_none()).count();
        match result {
            Ok(()) => require!(self, unbuilt == 0, "{unbuilt} singletons were not warmed up"),
            Err(error) if error.kind() == Kind::Constructor => {
                self.constructor_error_arrived(&error);
            }
            Err(error) => {
                let is_true = error.kind() == Kind::Closed && !self.is_open(Owner::Container);
                require!(self, is_true, "a warm-up had no reason to fail with: {error}");
            }
        }
    }

    /// Returns the new value, and the error that is due.
    pub(crate) fn provide(&mut self, scope: usize, service: usize) -> (Id, Option<Kind>) {
        let refusal = if !self.is_open(Owner::Scope(scope)) {
            Some(Kind::Closed)
        } else if self.specs[service].role != Role::Input {
            Some(Kind::UndeclaredInput)
        } else {
            self.scopes[scope].cells[service].map(|_| Kind::AlreadyProvided)
        };
        let home = if refusal.is_none() { Home::Scope(scope) } else { Home::Nowhere };
        (self.add_value(service, home), refusal)
    }

    pub(crate) fn constructor_began(
        &mut self,
        service: usize,
        scope: Option<usize>,
        dependencies: Vec<Id>,
    ) -> Id {
        self.advance_swap();
        let role = self.specs[service].role;
        let (home, site) = match (scope, role) {
            (Some(scope), _) => (Home::Scope(scope), Some(self.site(Owner::Scope(scope)))),
            (None, Role::Singleton) => {
                let version = self.actors[self.acting].version;
                let site = Site { owner: Owner::Container, version };
                (Home::Cell(self.versions[version][service]), Some(site))
            }
            (None, _) => (Home::Nowhere, None),
        };
        let rival = self.instances.iter().position(|other| {
            (other.service, other.home) == (service, home)
                && (other.born.is_some() || other.is_building())
        });
        let is_first = role == Role::Transient || rival.is_none();
        require!(self, is_first, "service {service} is made in {home:?} again, after {rival:?}");

        let id = self.add_instance(service, home);
        (self.instances[id].site, self.instances[id].dependencies) = (site, dependencies);
        if let Some(site) = site {
            let is_stale = |&other: &Id| self.instances[other].next_finalizer > 0;
            let stale = self.instances[id].dependencies.iter().copied().find(is_stale);
            require!(self, stale.is_none(), "{id} was given {stale:?}, which is finalized");
            self.deliver_dependencies(site, id);
        }
        id
    }

    pub(crate) fn constructor_ended(&mut self, id: Id) {
        let is_late = self.instances[id].site.is_some_and(|site| !self.is_open(site.owner));
        self.tally.made += 1;
        self.tally.made_late += usize::from(is_late);
        self.give_birth(id);
    }
}
