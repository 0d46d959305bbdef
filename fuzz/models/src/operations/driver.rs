//! Choosing operations, running them, and telling the model what came of each.

use super::blueprint::{Role, Spec, Style};
use super::instance::{Core, Held};
use super::model::Owner;
use super::question::{Question, begin_request, conclude};
use super::services::{Handle, KINDS, SERVICES, Source};
use super::tasks::{Origin, Task, act};
use super::world::{Fate, Tracked, World, lock};
use crate::choices::Choices;
use slotwire::Outcome;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

/// The model's checks are quadratic, so runs are kept short.
const MAX_STEPS: usize = 200;
const MAX_INSTANCES: usize = 300;

type Operation = for<'a> fn(&mut Driver<'a>) -> Option<()>;

/// Each with its weight. One that finds nothing to act on returns `None`.
const OPERATIONS: &[(usize, &str, Operation)] = &[
    (10, "resolve", |driver| driver.resolve()),
    (12, "resolve async", |driver| driver.resolve_async()),
    (4, "borrow", |driver| driver.borrow()),
    (2, "create", |driver| driver.create()),
    (8, "open", |driver| driver.open()),
    (2, "clone", |driver| driver.clone_owner()),
    (7, "provide", |driver| driver.provide()),
    (5, "follow a field", |driver| driver.follow()),
    (2, "use a handle", |driver| driver.use_handle()),
    (1, "warm up", |driver| driver.warm_up()),
    (6, "swap", |driver| driver.swap()),
    (4, "plant a fault", |driver| driver.plant()),
    (9, "poll", |driver| driver.poll()),
    (3, "wake", |driver| driver.wake()),
    (2, "cancel", |driver| driver.cancel()),
    (2, "settle", |driver| driver.settle()),
    (4, "release", |driver| driver.release()),
    (6, "end a scope", |driver| driver.end_scope()),
    (1, "end the container", |driver| driver.end_container()),
];

pub(super) struct Driver<'a> {
    world: Arc<World>,
    choices: Choices<'a>,
    containers: Vec<Tracked>,
    scopes: Vec<Tracked>,
    /// Tasks add to it too.
    held: Rc<RefCell<Vec<Held>>>,
    handles: Vec<(usize, Handle)>,
    borrows: usize,
    tasks: Vec<Task>,
    history: Vec<&'static str>,
}

impl<'a> Driver<'a> {
    pub(super) fn new(container: Tracked, choices: Choices<'a>) -> Self {
        Self {
            world: container.world().clone(),
            choices,
            containers: vec![container],
            scopes: Vec::new(),
            held: Rc::default(),
            handles: Vec::new(),
            borrows: 0,
            tasks: Vec::new(),
            history: Vec::new(),
        }
    }

    pub(super) fn run(mut self) {
        while self.step() {}
        self.history.push("wind down");
        let fates = std::mem::take(&mut *lock(&self.world.fates));
        drop(fates);
        self.settle();
        self.scopes.clear();
        self.containers.clear();
        self.settle();
        self.verify();
        self.handles.clear();
        drop(self.held.take());
        self.world.model().at_end();
        self.verify();
    }

    /// False if the run is over.
    fn step(&mut self) -> bool {
        let is_full = self.world.model().instances.len() > MAX_INSTANCES;
        if self.choices.is_spent() || self.history.len() > MAX_STEPS || is_full {
            return false;
        }
        let weighted = OPERATIONS.iter().flat_map(|entry| std::iter::repeat_n(entry, entry.0));
        let chosen = weighted.cycle().nth(self.choices.byte().into());
        let &(_, name, operation) = chosen.expect("an endless list");
        self.history.push(name);
        let world = self.world.clone();
        let actor = world.model().new_actor();
        act(&world, actor, || operation(self));
        self.verify();
        true
    }

    fn verify(&mut self) {
        let violation = self.world.model().violation.get().cloned();
        if let Some(violation) = violation {
            let specs: Vec<String> = (self.world.specs.iter().enumerate())
                .filter(|(_, spec)| spec.role != Role::Absent)
                .map(|(service, spec)| format!("{service}: {spec:?}"))
                .collect();
            panic!("{violation}\nafter {:?}\nin\n{}", self.history, specs.join("\n"));
        }
        self.held.borrow().iter().for_each(|held| held.core().touch());
        if let Some(Source::Container(container)) = self.containers.first().map(Tracked::source) {
            let open = container.open_scopes();
            assert_eq!(open, self.world.model().open_scopes(), "after {:?}", self.history);
        }
        let spawned = std::mem::take(&mut *lock(&self.world.spawned));
        self.tasks.extend(
            spawned.into_iter().map(|future| Task::new(&self.world, future, Origin::Spawner)),
        );
    }

    /// A clone of a scope, or now and then of the container.
    fn any_owner(&mut self, container_odds: usize) -> Option<Tracked> {
        match self.choices.one_in(container_odds) || self.scopes.is_empty() {
            true => self.containers.first().cloned(),
            false => self.choices.position(&self.scopes).map(|at| self.scopes[at].clone()),
        }
    }

    /// Usually one that `suits`.
    fn any_service(&mut self, suits: fn(&Spec) -> bool) -> usize {
        let suitable: Vec<usize> =
            (0..SERVICES).filter(|&service| suits(&self.world.specs[service])).collect();
        match suitable.is_empty() || self.choices.one_in(16) {
            true => self.choices.below(SERVICES),
            false => self.choices.pick(&suitable),
        }
    }

    fn any_question(&mut self) -> Option<Question> {
        let owner = self.any_owner(5)?;
        let service = self.any_service(|spec| spec.role != Role::Absent);
        let has_interface = self.world.specs[service].has_interface;
        let by_interface = self.choices.one_in(if has_interface { 3 } else { 32 });
        Some(Question { owner, service, by_interface })
    }

    /// Where a result goes: into the held list, or nowhere.
    fn keeper(&mut self) -> impl FnOnce(Option<Held>) + 'static {
        let (held, keeps) = (self.held.clone(), self.choices.one_in(2));
        move |result| {
            let result = result.filter(|_| keeps);
            held.borrow_mut().extend(result);
        }
    }

    /// Adds a task, and usually polls it once.
    fn start(&mut self, future: impl Future<Output = ()> + 'static) -> Option<()> {
        let task = Task::new(&self.world, Box::pin(future), Origin::Call);
        let task = if self.choices.one_in(8) { task } else { task.poll(&self.world)? };
        self.tasks.push(task);
        Some(())
    }

    fn resolve(&mut self) -> Option<()> {
        let question = self.any_question()?;
        let request = question.begin(false);
        let resolved = (question.access().resolve)(question.owner.source());
        self.keeper()(question.conclude(request, resolved));
        Some(())
    }

    fn resolve_async(&mut self) -> Option<()> {
        let (question, keep) = (self.any_question()?, self.keeper());
        self.start(async move {
            let request = question.begin(true);
            let resolved = (question.access().resolve_async)(question.owner.source()).await;
            keep(question.conclude(request, resolved));
        })
    }

    /// Keeps a `Ref` while the next operations run.
    fn borrow(&mut self) -> Option<()> {
        let (question, world) = (self.any_question()?, self.world.clone());
        let request = question.begin(false);
        let result = (question.access().get)(question.owner.source(), &mut |core| {
            world.model().resolved(request, core.id);
            world.model().instances[core.id].holders += 1;
            self.borrows += 1;
            // The bound keeps the recursion shallow.
            for _ in 0..self.choices.below(3) * usize::from(self.borrows < 4) {
                self.step();
                core.touch();
            }
            self.borrows -= 1;
            world.model().instances[core.id].holders -= 1;
        });
        result.map_err(|error| world.model().refused(request, &error)).ok()
    }

    fn create(&mut self) -> Option<()> {
        let suits = |spec: &Spec| spec.role == Role::Transient && spec.finalizers.is_empty();
        let service = Some(self.any_service(suits)).filter(|&at| suits(&self.world.specs[at]))?;
        let question = Question { owner: self.any_owner(5)?, service, by_interface: false };
        let request = question.begin(false);
        let created = (KINDS[service].create)(question.owner.source());
        self.keeper()(question.conclude(request, created));
        Some(())
    }

    /// Clones a dependency out of a held instance, or calls its `Lazy` or `Factory`.
    fn follow(&mut self) -> Option<()> {
        let position = self.choices.position(&self.held.borrow())?;
        let holder = self.held.borrow()[position].try_clone()?;
        let Core { id, dependencies, links, .. } = holder.core();
        if links.is_empty() || self.choices.one_in(4) {
            let dependency = dependencies[self.choices.position(dependencies)?].try_clone();
            self.held.borrow_mut().extend(dependency);
            return Some(());
        }
        let link = &links[self.choices.position(links)?];
        let request = self.world.model().request_through(*id, link.service, link.is_lazy)?;
        self.keeper()(conclude(&self.world, request, (link.call)(), false));
        Some(())
    }

    fn use_handle(&mut self) -> Option<()> {
        if self.handles.is_empty() || self.choices.one_in(4) {
            let service = self.any_service(Spec::is_singleton);
            let Source::Container(container) = self.containers.first()?.source() else {
                return None;
            };
            let handle = (KINDS[service].direct.handle)(container);
            let is_open = self.world.model().is_open(Owner::Container);
            assert_eq!(handle.is_ok(), is_open && self.world.specs[service].is_singleton());
            self.handles.push((service, handle.ok()?));
        }
        let position = self.choices.position(&self.handles)?;
        let (service, handle) = &mut self.handles[position];
        let request = begin_request(&self.world, Owner::Container, *service, false, false);
        let result = handle(&mut |core| {
            core.touch();
            self.world.model().resolved(request, core.id);
        });
        result.map_err(|error| self.world.model().refused(request, &error)).ok()
    }

    fn warm_up(&mut self) -> Option<()> {
        let owner = self.containers.first()?.clone();
        self.start(async move {
            let Source::Container(container) = owner.source() else { return };
            let site = owner.world().model().site(Owner::Container);
            owner.world().model().request(site, 0, true, false);
            let result = container.warm_up_async().await;
            owner.world().model().warmed_up(site, result);
        })
    }

    fn open(&mut self) -> Option<()> {
        let scope = self.any_owner(2)?.open();
        self.scopes.push(scope);
        Some(())
    }

    fn clone_owner(&mut self) -> Option<()> {
        let clone = self.any_owner(4)?;
        match clone.owner() {
            Owner::Container => self.containers.push(clone),
            Owner::Scope(_) => self.scopes.push(clone),
        }
        Some(())
    }

    fn provide(&mut self) -> Option<()> {
        let service = self.any_service(|spec| spec.role == Role::Input);
        let owner = &self.scopes[self.choices.position(&self.scopes)?];
        let (Source::Scope(scope), Owner::Scope(at)) = (owner.source(), owner.owner()) else {
            return None;
        };
        let (id, refusal) = self.world.model().provide(at, service);
        let result = (KINDS[service].provide)(scope, Core::ready_made(&self.world, id));
        assert_eq!(result.err().map(|error| error.kind()), refusal, "after {:?}", self.history);
        Some(())
    }

    fn swap(&mut self) -> Option<()> {
        let owner = self.containers.first()?.clone();
        let count = self.choices.pick(&[1, 1, 1, 2]);
        let services: Vec<usize> =
            (0..count).map(|_| self.any_service(|spec| spec.is_swappable)).collect();
        let check = self.choices.pick(&[None, Some(Style::Sync), Some(Style::Async(0))]);
        self.start(async move {
            let (world, Source::Container(container)) = (owner.world(), owner.source()) else {
                return;
            };
            let (values, refusal) = world.model().begin_swap(&services, check.is_some());
            let mut swap = container.swapping();
            for (service, id) in services.into_iter().zip(values) {
                swap = (KINDS[service].swap)(swap, Core::ready_made(world, id));
            }
            let result = match check {
                None => swap.publish(),
                Some(Style::Sync) => swap.publish_checked(),
                Some(Style::Async(_)) => swap.publish_checked_async().await,
            };
            world.model().swap_ended(refusal, check != Some(Style::Sync), result);
        })
    }

    /// Chooses the fate of one of the next few constructors and finalizers.
    fn plant(&mut self) -> Option<()> {
        let fate = match self.choices.below(3) {
            0 => Fate::Fail,
            1 => Fate::Panic,
            _ => Fate::Close(self.scopes[self.choices.position(&self.scopes)?].clone()),
        };
        let spared = (0..self.choices.below(4)).map(|_| Fate::Succeed);
        lock(&self.world.fates).extend(spared.chain([fate]));
        Some(())
    }

    fn poll(&mut self) -> Option<()> {
        let task = self.choices.take(&mut self.tasks)?;
        self.tasks.extend(task.poll(&self.world));
        Some(())
    }

    fn wake(&mut self) -> Option<()> {
        let sleeper = self.choices.take(&mut lock(&self.world.sleepers))?;
        sleeper.wake();
        Some(())
    }

    fn cancel(&mut self) -> Option<()> {
        let task = self.choices.take(&mut self.tasks)?;
        self.world.model().may_strand |= task.origin == Origin::Spawner;
        drop(task);
        Some(())
    }

    /// Runs tasks as an executor would, only when woken. All of them must end.
    fn settle(&mut self) -> Option<()> {
        self.verify();
        for polls in 0.. {
            let Some(woken) = self.tasks.iter().position(Task::is_woken) else {
                match self.wake() {
                    Some(()) => continue,
                    None => break,
                }
            };
            assert!(polls < 100_000, "tasks wake each other for ever after {:?}", self.history);
            let task = self.tasks.remove(woken);
            self.tasks.extend(task.poll(&self.world));
            self.verify();
        }
        let has_open_scopes = self.world.model().open_scopes() > 0;
        let may_wait = |task: &Task| task.origin == Origin::Shutdown && has_open_scopes;
        assert!(self.tasks.iter().all(may_wait), "a task is never woken after {:?}", self.history);
        let holds_nothing = self.held.borrow().is_empty() && self.borrows == 0;
        self.world.model().at_rest(holds_nothing);
        Some(())
    }

    fn release(&mut self) -> Option<()> {
        let mut held = self.held.take();
        match self.choices.below(8) {
            0 => held.clear(),
            1 => drop(self.choices.take(&mut self.handles)),
            _ => drop(self.choices.take(&mut held)),
        }
        self.held.replace(held);
        Some(())
    }

    fn end_scope(&mut self) -> Option<()> {
        let scope = self.choices.take(&mut self.scopes)?;
        self.end(scope)
    }

    fn end_container(&mut self) -> Option<()> {
        let container = self.choices.take(&mut self.containers)?;
        if !self.choices.one_in(4) {
            return self.end(container);
        }
        self.tasks.push(Task::new(&self.world, Box::pin(container.shutdown()), Origin::Shutdown));
        Some(())
    }

    fn end(&mut self, owner: Tracked) -> Option<()> {
        let outcome = self.choices.pick(&[Outcome::Success, Outcome::Failure]);
        match self.choices.below(3) {
            0 => drop(owner),
            1 => owner.close(outcome),
            _ => self.start(owner.close_async(outcome))?,
        }
        Some(())
    }
}
