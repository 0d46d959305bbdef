//! What a thread, or a callback that re-enters, may do next. Nothing here waits for a future.

use super::audit::{Audit, Audited, Held};
use super::graph::*;
use super::mischief::{below, one_in, survives};
use super::tasks::{Origin, Task};
use super::world::World;
use slotwire::{CloseError, Container, Dep, Ending, Outcome, ResolveError, Scope};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

const MAX_SCOPES: usize = 5;
const MAX_STRAYS: usize = 8;

type Action = fn(&World) -> Option<()>;

/// Each with its weight. One that finds nothing to act on returns `None`.
const ACTIONS: &[(usize, Action)] = &[
    (24, |world| in_scope(world, resolve)),
    (14, resolve_async),
    (4, |world| in_scope(world, invoke)),
    (5, |world| in_container(world, resolve_singleton)),
    (12, open),
    (6, |world| in_container(world, request)),
    (2, |world| in_scope(world, |_, scope| provide(scope))),
    (1, |world| in_scope(world, override_reader)),
    (8, follow),
    (4, |world| in_container(world, swap)),
    (2, build_async),
    (24, |world| world.tasks.take_if(|it| it.is_woken() || one_in(8)).map(|it| it.poll(world))),
    (10, wake),
    (3, cancel),
    (3, release),
    (7, |world| end_scope(world, world.scopes.take()?)),
    (2, |world| end_scope(world, world.scopes.clone_one()?)),
    (1, |world| one_in(4).then(|| end_container(world))?),
];

pub fn any(world: &World) {
    let weighted = || ACTIONS.iter().flat_map(|&(weight, it)| std::iter::repeat_n(it, weight));
    weighted().nth(below(weighted().count())).expect("an action")(world);
}

/// Lets go of everything, and polls only the tasks that are woken. All of them must end.
pub fn wind_down(world: &World) {
    let end_any_scope = |world: &World| end_scope(world, world.scopes.take()?);
    let poll = |world: &World| world.tasks.take_if(Task::is_woken).map(|task| task.poll(world));
    let steps: [Action; 5] = [end_container, end_any_scope, poll, wake, release];
    loop {
        let start = below(steps.len());
        if !steps.iter().cycle().skip(start).take(steps.len()).any(|step| step(world).is_some()) {
            break;
        }
    }
    if let Some(task) = world.tasks.take() {
        world.audit.object(format!("a task is never woken: {:?}", task.origin));
    }
}

fn must_not_panic(world: &World, what: &str, work: impl FnOnce()) -> Option<()> {
    if !survives(work) {
        world.audit.object(format!("{what} panicked"));
    }
    Some(())
}

/// The clone may be the last by the time that `work` ends.
fn in_scope(world: &World, work: fn(&World, &Scope)) -> Option<()> {
    let scope = world.scopes.clone_one()?;
    survives(|| work(world, &scope));
    must_not_panic(world, "dropping a scope", || drop(scope))
}

fn in_container(world: &World, work: fn(&World, &Container)) -> Option<()> {
    let container = world.container.clone_one()?;
    survives(|| work(world, &container));
    must_not_panic(world, "dropping the container", || drop(container))
}

fn keep(world: &World, resolved: Result<Held, ResolveError>) {
    let Ok(held) = resolved else { return };
    held.instance().touch();
    if !held.instance().links.is_empty() || one_in(3) {
        world.strays.put(Arc::new(held));
    }
    if world.strays.len() > MAX_STRAYS {
        release(world);
    }
}

fn release(world: &World) -> Option<()> {
    world.strays.take().map(|stray| _ = survives(|| drop(stray)))
}

/// Evaluates `$call` with `$type` as one of the services.
macro_rules! one_of {
    ($type:ident in [$($service:ty),*] => $call:expr) => {'chosen: {
        let mut left = 0..below([$(stringify!($service)),*].len());
        $(if left.next().is_none() {
            type $type = $service;
            break 'chosen ($call);
        })*
        unreachable!()
    }};
}

fn resolve(world: &World, scope: &Scope) {
    match below(8) {
        0 => keep(world, scope.create::<Job>().map(boxed)),
        1 => one_of!(T in [Repo, Handler, Pool, Job] => if let Ok(it) = scope.get::<T>() {
            any(world);
            it.instance().touch();
        }),
        _ => one_of!(T in [
            Repo, dyn Reader, Handler, Handler, Mailer, Report, Temp, Cache, Tx, dyn Caller
        ] => keep(world, scope.resolve::<T>().map(boxed))),
    }
}

fn resolve_singleton(world: &World, container: &Container) {
    if one_in(4) {
        let Ok(mut handle) = container.handle::<Cache>() else { return };
        for _ in 0..2 {
            drop(handle.get().map(|cache| cache.instance().touch()));
            any(world);
        }
        return;
    }
    one_of!(T in [Cache, Index, Clock, Job] => keep(world, container.resolve::<T>().map(boxed)));
}

fn invoke(world: &World, scope: &Scope) {
    let all = |job: Dep<Job>, custom: Custom, temp: Dep<Temp>| (job, custom, temp);
    if let Ok((_job, _custom, temp)) = scope.invoke(all) {
        keep(world, Ok(boxed(temp)));
    }
}

fn start(world: &World, origin: Origin, future: impl Future<Output = ()> + Send + 'static) {
    let task = Task::new(origin, Box::pin(future));
    if one_in(8) { world.tasks.put(task) } else { task.poll(world) }
}

fn resolve_async(world: &World) -> Option<()> {
    let scope = world.scopes.clone_one()?;
    one_of!(T in [Tx, Tx, Socket, Socket, dyn Store, Slow, Handler, Repo, Cache] => {
        start(world, Origin::Resolve, async move {
            let resolved = scope.resolve_async::<T>().await.map(boxed);
            keep(&super::mischief::world().expect("a thread of the test"), resolved);
        });
    });
    Some(())
}

fn open(world: &World) -> Option<()> {
    if world.scopes.len() >= MAX_SCOPES {
        return end_scope(world, world.scopes.take()?);
    }
    let open_scope = |world: &World, container: &Container| {
        let scope = container.scope();
        world.scopes.put(scope.clone());
        provide(&scope);
    };
    match one_in(3) {
        true => in_scope(world, |world, parent| world.scopes.put(parent.child())),
        false => in_container(world, open_scope),
    }
}

/// A scope that nobody else sees, which is what takes the quickest paths.
fn request(world: &World, container: &Container) {
    let scope = container.scope();
    survives(|| {
        provide(&scope);
        resolve(world, &scope);
    });
    if one_in(2) {
        end_scope(world, scope);
        return;
    }
    let audit = world.audit.clone();
    one_of!(T in [Tx, Socket] => start(world, Origin::Resolve, async move {
        drop(scope.get_async::<T>().await);
        note(&audit, scope.close_async().await);
    }));
}

/// A value that is owed its finalizers only if `give` succeeds.
fn offer<T: Service>(give: impl FnOnce(T) -> Result<(), ResolveError>) {
    let value = T::new(vec![], vec![]);
    let record = value.instance().record.clone();
    record.is_owed_finalizers.store(false, Relaxed);
    let result = give(value);
    record.is_owed_finalizers.store(result.is_ok(), Relaxed);
}

fn provide(scope: &Scope) {
    offer(|user: User| scope.provide(user));
}

fn override_reader(_: &World, scope: &Scope) {
    let mock = Repo::new(vec![], vec![]);
    mock.instance().record.is_owed_finalizers.store(false, Relaxed);
    drop(scope.override_with::<dyn Reader>(Box::new(mock) as Box<dyn Reader>));
}

fn swap(_: &World, container: &Container) {
    one_of!(T in [Config, Flags] => offer(|value: T| match below(3) {
        0 => container.swapping().value(value).publish_checked(),
        _ => container.swap(value),
    }));
}

fn build_async(world: &World) -> Option<()> {
    let (container, warms_up) = (world.container.clone_one()?, one_in(2));
    start(world, Origin::Resolve, async move {
        if warms_up {
            return drop(container.warm_up_async().await);
        }
        let config = Config::new(vec![], vec![]);
        let record = config.instance().record.clone();
        record.is_owed_finalizers.store(false, Relaxed);
        let result = container.swapping().value(config).publish_checked_async().await;
        record.is_owed_finalizers.store(result.is_ok(), Relaxed);
    });
    Some(())
}

fn follow(world: &World) -> Option<()> {
    let stray = world.strays.clone_one()?;
    survives(move || {
        let links = &stray.instance().links;
        if let Some(link) = links.get(below(2)) {
            keep(world, link());
        }
    });
    Some(())
}

fn wake(world: &World) -> Option<()> {
    world.sleepers.take().map(|sleeper| _ = survives(|| sleeper.wake()))
}

fn cancel(world: &World) -> Option<()> {
    let may_go = |task: &Task| task.origin != Origin::Spawner || world.loses_spawned_tasks;
    world.tasks.take_if(may_go).map(|task| task.end(world))
}

fn any_ending() -> Ending {
    let ending = Ending::new([Outcome::Success, Outcome::Failure][below(2)]);
    if one_in(6) { ending.with_deadline(Instant::now()) } else { ending }
}

fn note<T>(audit: &Audit, closed: Result<T, CloseError>) {
    if let Err(error) = closed {
        audit.heard(&error);
    }
}

fn end_scope(world: &World, scope: Scope) -> Option<()> {
    let (audit, ending) = (world.audit.clone(), any_ending());
    must_not_panic(world, "ending a scope", || match below(3) {
        0 => drop(scope),
        1 => note(&audit, scope.close_with(ending)),
        _ => start(world, Origin::Close, async move {
            note(&audit, scope.close_async_with(ending).await);
        }),
    })
}

fn end_container(world: &World) -> Option<()> {
    let container = match one_in(2) {
        true => world.container.clone_one()?,
        false => {
            world.audit.may_be_unowned.store(true, Relaxed);
            world.container.take()?
        }
    };
    let (audit, ending) = (world.audit.clone(), any_ending());
    must_not_panic(world, "ending the container", || match below(4) {
        0 => drop(container),
        1 => note(&audit, container.close_with(ending)),
        2 => start(world, Origin::Close, async move {
            note(&audit, container.close_async_with(ending).await);
        }),
        _ => start(world, Origin::Close, async move {
            note(&audit, container.shutdown(ending.deadline()).await);
        }),
    })
}
