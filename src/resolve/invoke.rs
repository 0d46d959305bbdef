//! Injecting the parameters of a function that was never registered.

use super::construct::{Claim, Request, Staged};
use super::inject::Injector;
use super::{errors, find};
use crate::check::{Wire, edges, link_needs};
use crate::error::ResolveError;
use crate::key::{Key, SlotId};
use crate::memory::Node;
use crate::param::{How, Needs, Param};
use crate::state::{Site, VersionPin};
use crate::table::Store;

/// The function's needs, linked and checked before any constructor runs.
struct Call<'a> {
    site: Site<'a>,
    /// Outside a scope, this makes all parameters come from one version.
    pin: Option<VersionPin>,
    wires: Vec<Wire>,
}

impl<'a> Call<'a> {
    fn new<A: Param>(site: Option<Site<'a>>) -> Result<Self, ResolveError> {
        Self::link(site.ok_or_else(|| ResolveError::closed(&Key::of::<A>()))?, A::declare)
    }

    fn link(site: Site<'a>, declare: fn(&mut Needs)) -> Result<Self, ResolveError> {
        let plan = site.plan();
        let (mut wires, mut unmet) = (Vec::new(), None);
        link_needs(&Needs::of(declare), &plan.directory, &mut wires, |need, found| {
            unmet.get_or_insert_with(|| errors::not_one(plan, &need.key, found));
        });
        unmet.map_or(Ok(()), Err)?;
        let mut pin = None;
        for (id, how) in edges(&wires) {
            let slot = plan.slot(id);
            match how {
                How::Arc if !slot.entry.in_arc => return Err(errors::not_in_arc(plan, id)),
                How::Value => find::check_by_value(plan, id)?,
                How::Factory if slot.store != Store::Transient => {
                    let rest =
                        "is not a transient, so a `Factory` cannot make it. Take it as `Dep<T>`";
                    return Err(errors::unsupported(plan, id, rest));
                }
                _ => {}
            }
            pin = pin.or(find::admit(site, id)?);
        }
        Ok(Self { site, pin, wires })
    }

    fn site(&self) -> Site<'_> {
        self.pin.as_ref().map_or(self.site, VersionPin::site)
    }

    fn eager(&self) -> impl Iterator<Item = SlotId> {
        edges(&self.wires).filter_map(|(id, how)| how.is_eager().then_some(id))
    }

    fn inject<A: Param>(&self, services: Vec<Node>) -> Result<A, ResolveError> {
        let request = Request { site: self.site(), asked: 0, claim: Claim::None };
        let staged = Staged::All(services.into_iter());
        A::inject(&mut Injector::new(&request, None, &self.wires, None, staged))
    }
}

/// `site` is `None` after a close.
pub(crate) fn arguments<A: Param>(site: Option<Site<'_>>) -> Result<A, ResolveError> {
    let call = Call::new::<A>(site)?;
    let services = call.eager().map(|id| find::share(call.site(), id));
    call.inject(services.collect::<Result<_, _>>()?)
}

pub(crate) async fn arguments_async<A: Param>(site: Option<Site<'_>>) -> Result<A, ResolveError> {
    let call = Call::new::<A>(site)?;
    let mut services = Vec::new();
    for id in call.eager().collect::<Vec<_>>() {
        services.push(find::share_async(call.site(), id).await?);
    }
    call.inject(services)
}
