//! Turns a contender's trait implementations into named workloads and their checks.

use std::{cell::RefCell, hint::black_box, marker::PhantomData};

use super::{AsyncRequests, Discard, Driver, Requests, Scopes, Singletons, TraitRequests, check};
use crate::{
    graph::layered::Inputs,
    support::{
        busy::{
            graph::Pool,
            server::{self, Load, Server},
            wiring::Wiring,
        },
        footprint::{Footprint, footprint},
        polling::block_on,
    },
};

/// The id of the contender that every other is timed in turns with.
pub const SUBJECT: &str = "slotwire";
const INPUTS: Inputs = Inputs { id: 1, user: 2 };

/// The workloads that contenders have in common.
pub mod names {
    pub const BUSY: &str = "busy";
    pub const ASYNC: &str = "async";
    pub const TRAITS: &str = "traits";
    pub const SINGLETON: &str = "singleton";
    pub const EIGHT: &str = "eight";
    pub const SCOPED: &str = "scoped";
    pub const EMPTY_SCOPE: &str = "empty_scope";
    pub const REQUEST: &str = "request";
    pub const TRANSIENT: &str = "transient";
    pub const BUILD: &str = "build";
    pub const SINGLETON_SHARED: &str = "singleton_2t_shared";
    pub const SINGLETON_OWN: &str = "singleton_2t_own";
    pub const REQUEST_SHARED: &str = "request_2t_shared";
    pub const REQUEST_OWN: &str = "request_2t_own";
    pub const ASYNC_SHARED: &str = "async_2t_shared";
    pub const ASYNC_OWN: &str = "async_2t_own";
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// The library under test.
    Subject,
    RunTime,
    CompileTime,
    Baseline,
}

pub struct Workload {
    pub name: &'static str,
    pub id: String,
    /// The id of the workload that this one is timed in turns with, unless it is only a baseline.
    pub baseline: Option<String>,
    pub two_threads: bool,
    /// Operations in one iteration. Figures are per operation.
    pub operations: u32,
    pub(super) run: Box<dyn Fn(Driver<'_>)>,
}

/// One row of the report.
pub struct Contender {
    /// The first half of a measurement's id. A crate's name gets its version in the report.
    pub id: &'static str,
    pub label: &'static str,
    pub kind: Kind,
    pub workloads: Vec<Workload>,
    /// Measures the memory of a request in the busy server.
    pub footprint: Option<fn() -> Footprint>,
    checks: Vec<fn(&str)>,
}

impl Contender {
    /// The id of a measurement, as filters and targets spell it.
    pub fn id_of(&self, workload: &str) -> String {
        format!("{}/{workload}", self.id)
    }

    /// Panics unless this contender does the same work as the others.
    pub fn check(&self) {
        self.checks.iter().for_each(|check| check(self.id));
    }
}

/// Builds the [`Contender`] for the container `C`.
pub struct Entry<C>(Contender, PhantomData<C>);

impl<C> Entry<C> {
    pub fn new(id: &'static str, kind: Kind) -> Self {
        let contender = Contender {
            id,
            label: id,
            kind,
            workloads: Vec::new(),
            footprint: None,
            checks: Vec::new(),
        };
        Self(contender, PhantomData)
    }

    pub fn label(mut self, label: &'static str) -> Self {
        self.0.label = label;
        self
    }

    /// Times the workload that was added last in turns with the one whose id is `baseline`.
    pub fn against(mut self, baseline: &str) -> Self {
        let last = self.0.workloads.last_mut().expect("a workload comes before its baseline");
        last.baseline = Some(baseline.to_owned());
        self
    }

    /// Adds a single-thread workload: `run` sets up, then calls [`Driver::run`] once.
    pub fn workload(self, name: &'static str, run: impl Fn(Driver<'_>) + 'static) -> Self {
        self.push(name, false, 1, run)
    }

    pub fn finish(self) -> Contender {
        self.0
    }

    fn push(
        mut self,
        name: &'static str,
        two_threads: bool,
        operations: u32,
        run: impl Fn(Driver<'_>) + 'static,
    ) -> Self {
        let taken = self.0.workloads.iter().any(|other| other.name == name);
        assert!(!taken, "{} is registered twice", self.0.id_of(name));
        let (id, run) = (self.0.id_of(name), Box::new(run));
        let baseline = (self.0.id != SUBJECT && !two_threads).then(|| format!("{SUBJECT}/{name}"));
        self.0.workloads.push(Workload { name, id, baseline, two_threads, operations, run });
        self
    }

    fn checked_by(mut self, check: fn(&str)) -> Self {
        self.0.checks.push(check);
        self
    }

    /// Adds the singleton workload of another container, under `name`.
    pub fn singleton_of<D: Singletons>(self, name: &'static str) -> Self {
        self.checked_by(check::singletons::<D>).on_one_thread(name, 1, singleton::<D>)
    }

    /// Adds the eight-singleton workload of another container, under `name`.
    pub fn eight_of<D: Singletons>(self, name: &'static str) -> Self {
        self.checked_by(check::singletons::<D>)
            .on_one_thread(name, 8, |container: &D| container.eight(&mut Discard))
    }

    /// Adds the request workload of another container, under `name`.
    pub fn request_of<D: Requests>(self, name: &'static str) -> Self {
        self.checked_by(check::requests::<D>).on_one_thread(name, 1, request::<D>)
    }

    /// Adds the request with inputs and traits, through the container `D`.
    pub fn traits<D: TraitRequests>(self) -> Self {
        self.checked_by(check::traits::<D>).workload(names::TRAITS, |driver| {
            let container = &D::build();
            driver.run(move || black_box(container).request(black_box(INPUTS), &mut Discard));
        })
    }

    /// Adds the async request through the container `D`, on one thread and two.
    pub fn asynchronous<D: AsyncRequests>(self) -> Self {
        let request = |container: &D| {
            block_on(black_box(container).request(black_box(INPUTS), &mut Discard));
        };
        self.checked_by(check::asynchronous::<D>)
            .workload(names::ASYNC, move |driver| {
                let container = &D::build();
                driver.run(move || request(container));
            })
            .on_two_threads([names::ASYNC_SHARED, names::ASYNC_OWN], D::build, request)
    }

    /// Adds the busy server, wired by `W`.
    pub fn busy<W: Wiring>(mut self) -> Self {
        self.0.footprint = Some(|| footprint::<W>(Load::TYPICAL));
        // Kept from one run to the next, because it is slow to warm and criterion runs it often.
        let kept = RefCell::new(None);
        self.checked_by(|_| server::check::<W>(Load::TYPICAL)).workload(
            names::BUSY,
            move |driver| {
                let mut kept = kept.borrow_mut();
                let server = kept.get_or_insert_with(|| {
                    let app = Box::leak(Box::new(W::build(Load::TYPICAL.routes, Pool::default())));
                    server::warm(&*app, Load::TYPICAL)
                });
                driver.run(|| server.finish_one());
            },
        )
    }

    fn on_two_threads<D: Sync + 'static>(
        self,
        [shared, own]: [&'static str; 2],
        build: fn() -> D,
        operation: impl Fn(&D) + Copy + Sync + 'static,
    ) -> Self {
        let control = self.0.id_of(own);
        self.push(shared, true, 1, move |driver| {
            let container = &build();
            driver.run_on_two_threads(|| move || operation(container));
        })
        .against(&control)
        // Each thread builds its own, so that the two containers are not neighbours in memory.
        .push(own, true, 1, move |driver| {
            driver.run_on_two_threads(|| {
                let container = build();
                move || operation(&container)
            });
        })
    }

    fn on_one_thread<D: Singletons>(
        self,
        name: &'static str,
        operations: u32,
        operation: impl Fn(&D) + Copy + 'static,
    ) -> Self {
        self.push(name, false, operations, move |driver| {
            let container = &warm::<D>();
            driver.run(move || operation(container));
        })
    }
}

impl<C: Singletons> Entry<C> {
    /// Adds singleton, on one thread and two, and eight in turn.
    pub fn singletons(self) -> Self {
        self.singleton_of::<C>(names::SINGLETON).eight_of::<C>(names::EIGHT).on_two_threads(
            [names::SINGLETON_SHARED, names::SINGLETON_OWN],
            warm::<C>,
            singleton::<C>,
        )
    }

    /// Adds request, on one thread and two, and transient.
    pub fn requests(self) -> Self
    where
        C: Requests,
    {
        self.request_of::<C>(names::REQUEST)
            .on_two_threads([names::REQUEST_SHARED, names::REQUEST_OWN], warm::<C>, request::<C>)
            .checked_by(check::transients::<C>)
            .on_one_thread(names::TRANSIENT, 1, |container: &C| {
                black_box(container).transient(&mut Discard);
            })
    }

    /// Adds scoped and empty scope.
    pub fn scopes(self) -> Self
    where
        C: Scopes,
    {
        let entry = self.checked_by(check::scopes::<C>).workload(names::SCOPED, |driver| {
            let container = warm::<C>();
            let mut scope = container.open();
            container.fill(&mut scope);
            let open = &scope;
            C::scoped(open, &mut Discard);
            driver.run(move || C::scoped(black_box(open), &mut Discard));
            C::close(scope);
        });
        if !C::CAN_BE_EMPTY {
            return entry;
        }
        entry.on_one_thread(names::EMPTY_SCOPE, 1, |container: &C| {
            C::close(black_box(black_box(container).open()));
        })
    }

    /// Adds build: register, build and drop.
    pub fn builds(self) -> Self {
        self.workload(names::BUILD, |driver| driver.run(C::build))
    }
}

fn warm<C: Singletons>() -> C {
    let container = C::build();
    container.all(&mut Discard);
    container
}

#[inline(always)]
fn singleton<C: Singletons>(container: &C) {
    black_box(container).singleton(&mut Discard);
}

#[inline(always)]
fn request<C: Requests>(container: &C) {
    black_box(container).request(&mut Discard);
}
