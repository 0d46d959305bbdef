//! Services of every sort.
//!
//! A constructor moves all its parameters into the instance. Were one dropped as the constructor
//! returns, and panicked, Rust itself would leak the result.

use super::audit::{Audited, Held, Instance, Link};
use super::mischief::{self, Callback, Fault, attempt, misbehave, one_in};
use super::tasks::Unruly;
use slotwire::{Builder, Dep, Factory, FromParam, Lazy, Owned, Registration, cloning, interface};
use std::error::Error;
use std::sync::Arc;

pub trait Service: Audited + Sized + 'static {
    /// How many sync finalizers it has, and how many async ones.
    const FINALIZERS: [usize; 2];

    fn new(dependencies: Vec<Held>, links: Vec<Link>) -> Self;

    fn make(dependencies: Vec<Held>, links: Vec<Link>) -> Result<Self, Fault> {
        // `Err` is built last, for the same reason as above.
        misbehave(Callback::Constructor);
        if one_in(12) {
            drop((dependencies, links));
            return Err(Fault);
        }
        Ok(Self::new(dependencies, links))
    }
}

macro_rules! services {
    ($($name:ident $finalizers:expr,)*) => {$(
        pub struct $name(Instance);

        impl Audited for $name {
            fn instance(&self) -> &Instance {
                &self.0
            }
        }

        impl Service for $name {
            const FINALIZERS: [usize; 2] = $finalizers;

            fn new(dependencies: Vec<Held>, links: Vec<Link>) -> Self {
                let audit = mischief::world().expect("a thread of the test").audit.clone();
                Self(Instance::new(audit, (stringify!($name), $finalizers), dependencies, links))
            }
        }
    )*};
}

services! {
    Config [1, 0], Flags [0, 1], Clock [1, 1], Pool [0, 1], Index [1, 0], Cache [1, 0],
    User [1, 0], Repo [1, 0], Tx [1, 1], Handler [2, 0], Mailer [0, 1], Report [0, 0],
    Session [1, 0], Socket [0, 1],
    Job [0, 0], Slow [0, 0], Token [0, 0], Temp [1, 0],
}

pub trait Store: Audited {}
pub trait Reader: Audited {}
pub trait Caller: Audited {}

impl Store for Pool {}
impl Reader for Repo {}
impl Caller for User {}

impl Clone for Token {
    fn clone(&self) -> Self {
        misbehave(Callback::Clone);
        Self::new(vec![], vec![])
    }
}

pub struct Custom(pub Dep<Job>);

impl FromParam for Custom {
    type Source = Dep<Job>;

    fn from_param(job: Dep<Job>) -> Result<Self, Box<dyn Error + Send + Sync>> {
        attempt(Callback::FromParam)?;
        Ok(Self(job))
    }
}

macro_rules! held {
    ($($share:expr),*) => { vec![$(Box::new($share) as Held),*] };
}

pub fn boxed(share: impl Audited + 'static) -> Held {
    Box::new(share)
}

fn lazily<T: Service>(lazy: Lazy<T>) -> Link {
    Box::new(move || lazy.get().map(boxed))
}

fn making<T: Service>(factory: Factory<T>) -> Link {
    Box::new(move || factory.make().map(boxed))
}

fn later<T: Service>(dependencies: Vec<Held>) -> Unruly<Result<T, Fault>> {
    Unruly::new(Callback::AsyncConstructor, async { T::make(dependencies, vec![]) })
}

fn finalized<T: Service>(mut service: Registration<'_, T>) -> Registration<'_, T> {
    for _ in 0..T::FINALIZERS[1] {
        service = service.async_finalizer_with(|it: Dep<T>, _| {
            it.instance().begin_finalizer(true);
            Unruly::new(Callback::AsyncFinalizer, async move {
                it.instance().use_dependencies();
                attempt(Callback::AsyncFinalizer)
            })
        });
    }
    for _ in 0..T::FINALIZERS[0] {
        service = service.finalizer(|it| {
            it.instance().begin_finalizer(false);
            let result = attempt(Callback::Finalizer);
            it.instance().use_dependencies();
            result
        });
    }
    service
}

pub fn register(services: &mut Builder) {
    register_singletons(services);
    register_scoped(services);
    services.try_transient(|config: Dep<Config>| Job::make(held![config], vec![]));
    services.try_transient(|| Token::make(vec![], vec![]));
    services.async_transient(|clock: Dep<Clock>, job: Dep<Job>| later::<Slow>(held![clock, job]));
    finalized(services.try_transient(|repo: Dep<Repo>| Temp::make(held![repo], vec![])));
}

fn register_singletons(services: &mut Builder) {
    finalized(services.value(Config::new(vec![], vec![]))).swappable();
    finalized(services.value(Flags::new(vec![], vec![]))).swappable();
    finalized(services.try_singleton(|| Clock::make(vec![], vec![])));
    finalized(services.async_singleton(|config: Dep<Config>| later::<Pool>(held![config])))
        .provides(interface!(dyn Store));
    finalized(services.try_singleton(|flags: Dep<Flags>, index: Lazy<Index>, jobs| {
        let (mut dependencies, links) = (held![flags], vec![lazily(index), making::<Job>(jobs)]);
        // What a constructor reaches through a `Lazy` is older, so it is a dependency like any other.
        if one_in(2) {
            dependencies.extend(links[0]().ok());
        }
        Cache::make(dependencies, links)
    }));
    finalized(services.try_singleton(|flags: Dep<Flags>, clock: Dep<Clock>| {
        Index::make(held![flags, clock], vec![])
    }));
}

type HandlerNeeds = (Dep<dyn Reader>, Owned<Job>, Dep<Temp>, Custom, Arc<Cache>);

fn register_scoped(services: &mut Builder) {
    finalized(services.input::<User>()).provides(interface!(dyn Caller));
    finalized(services.try_scoped(|config: Dep<Config>, user: Dep<User>| {
        Repo::make(held![config, user], vec![])
    }))
    .provides(interface!(dyn Reader));
    finalized(services.async_scoped(
        |store: Dep<dyn Store>, slow: Dep<Slow>, user: Option<Dep<User>>, repo: Lazy<Repo>| {
            let mut dependencies = held![store, slow];
            dependencies.extend(user.map(boxed));
            Unruly::new(Callback::AsyncConstructor, async move {
                dependencies.extend(repo.get_async().await.ok().map(boxed));
                Tx::make(dependencies, vec![lazily(repo)])
            })
        },
    ));
    finalized(services.try_scoped(|needs: HandlerNeeds, job: Lazy<Job>, temps: Factory<Temp>| {
        let (reader, owned, temp, custom, cache) = needs;
        Handler::make(held![reader, owned, temp, custom.0, cache], vec![lazily(job), making(temps)])
    }));
    finalized(services.try_scoped(|clock: Dep<Clock>| Session::make(held![clock], vec![])))
        .shared_with_children();
    finalized(services.async_scoped(|session: Dep<Session>| later::<Socket>(held![session])))
        .shared_with_children();
    finalized(services.try_scoped(cloning(|token: Token, session: Dep<Session>, other: Token| {
        Mailer::make(held![token, session, other], vec![])
    })));
    services.try_scoped(|caller: Option<Dep<dyn Caller>>, job: Lazy<Job>, jobs: Factory<Job>| {
        Report::make(caller.map(boxed).into_iter().collect(), vec![lazily(job), making(jobs)])
    });
}
