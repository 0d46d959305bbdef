//! Graphs and families of scopes at extreme sizes. Everything here runs on a 2 MiB stack.

use crate::support::*;
use slotwire::{Arguments, Dep, Key, Lifetime, MistakeKind, Rules};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

const DEPTH: usize = 10_000;

/// Positions in a chain, in the order that something happened to them.
#[derive(Default)]
struct Order {
    finalized: Mutex<Vec<usize>>,
    dropped: Mutex<Vec<usize>>,
}

#[track_caller]
fn assert_head_first(order: &Mutex<Vec<usize>>) {
    assert!(order.lock().unwrap().iter().copied().eq((0..DEPTH).rev()));
}

struct Link {
    position: usize,
    order: Arc<Order>,
    _previous: Option<Dep<Link>>,
}

impl Link {
    fn finalize(&self) {
        self.order.finalized.lock().unwrap().push(self.position);
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.order.dropped.lock().unwrap().push(self.position);
    }
}

fn link_key(position: usize) -> Key {
    Key::of::<Link>().named(position.to_string())
}

type Options = fn(slotwire::Registration<'_, Link>, usize);

fn finalized(link: slotwire::Registration<'_, Link>, _: usize) {
    link.finalizer(Link::finalize);
}

/// Registers a chain from its head down, so that a recursive walk would go all the way.
fn chain(services: &mut Rig, lifetime: Lifetime, options: Options) -> Arc<Order> {
    let order = Arc::<Order>::default();
    for position in (0..DEPTH).rev() {
        let order = order.clone();
        let make = move |arguments: Arguments| Link {
            position,
            order: order.clone(),
            _previous: (position > 0).then(|| arguments.get(0).unwrap()),
        };
        let link = services.make(lifetime, make).named(position.to_string());
        options(
            if position > 0 { link.depends_on(link_key(position - 1)) } else { link },
            position,
        );
    }
    order
}

fn head(from: &impl Resolver, style: Style) -> Result<Dep<Link>, slotwire::ResolveError> {
    from.fetch_named(style, &(DEPTH - 1).to_string())
}

#[test]
fn a_long_chain_builds_resolves_and_closes_in_any_lifetime() {
    each_style(|services, _, style| {
        for lifetime in ALL_LIFETIMES {
            let (mut services, _) = services.another();
            let order = chain(&mut services, lifetime, finalized);
            let container = services.build();
            let scope = container.scope();
            assert_eq!(head(&scope, style).unwrap().position, DEPTH - 1);
            scope.close().unwrap();
            container.close().unwrap();
            assert_head_first(&order.finalized);
            assert_head_first(&order.dropped);
        }
    });
}

#[test]
fn a_long_chain_of_async_finalizers_closes() {
    watched(|| {
        let (mut services, _) = rig();
        let order = chain(&mut services, Scoped, |link, _| {
            link.async_finalizer(|link| async move { link.finalize() });
        });
        let container = services.build();
        let scope = container.scope();
        head(&scope, Style::Async).unwrap();
        block_on(scope.close_async()).unwrap();
        assert_head_first(&order.finalized);
    });
}

#[test]
fn a_stray_dep_at_the_head_frees_a_long_chain() {
    watched(|| {
        for lifetime in ALL_LIFETIMES {
            let (mut services, _) = rig();
            let order = chain(&mut services, lifetime, |_, _| ());
            let stray = head(&services.build().scope(), Style::Sync).unwrap();
            assert!(order.dropped.lock().unwrap().is_empty());
            drop(stray);
            assert_head_first(&order.dropped);
        }
    });
}

#[test]
fn a_long_chain_is_warmed_up_and_rebuilt_by_a_swap() {
    each_style(|mut services, _, style| {
        services.value(0_u8).swappable();
        let order = chain(&mut services, Singleton, |link, position| {
            finalized(
                if position == 0 { link.depends_on(Key::of::<u8>()) } else { link },
                position,
            );
        });
        let container = services.build();
        if style == Style::Sync {
            container.warm_up().unwrap();
            container.swapping().value(1_u8).publish_checked().unwrap();
        } else {
            block_on(container.warm_up_async()).unwrap();
            block_on(container.swapping().value(1_u8).publish_checked_async()).unwrap();
        }
        assert_head_first(&order.finalized);
    });
}

#[test]
fn an_error_at_the_end_of_a_long_chain_has_its_whole_path_and_a_short_message() {
    each_style(|mut services, _, style| {
        services.chosen_rules = Rules::Elevate;
        let (mut services, _) = services.another();
        services.input::<u8>();
        chain(&mut services, Singleton, |link, position| {
            if position == 0 {
                link.depends_on(Key::of::<u8>());
            }
        });
        let container = services.build();
        let needs_scope = refused(head(&container, style), Kind::NeedsScope);
        for error in [needs_scope, refused(head(&container.scope(), style), Kind::MissingInput)] {
            assert_eq!(error.path().len(), DEPTH + 1);
            assert!(error.to_string().len() < 5_000);
        }
    });
}

#[test]
fn a_long_cycle_is_one_mistake() {
    watched(|| {
        let (mut services, _) = rig();
        chain(&mut services, Singleton, |link, position| {
            if position == 0 {
                link.depends_on(link_key(DEPTH - 1));
            }
        });
        assert_eq!(services.rejected(&[MistakeKind::Cycle]).mistakes()[0].services().len(), DEPTH);
    });
}

#[test]
fn a_tall_stack_of_decorators_resolves() {
    watched(|| {
        let (mut services, _) = rig();
        services.transient(|| 0_usize);
        for _ in 0..DEPTH {
            services.decorate(|inner: slotwire::Owned<usize>| inner.0 + 1);
        }
        let container = services.build();
        assert_eq!(*container.get::<usize>().unwrap(), DEPTH);
        assert_eq!(container.create::<usize>().unwrap(), DEPTH);
        assert_eq!(
            container.scope().inject::<slotwire::Owned<usize>>(Style::Async).unwrap().0,
            DEPTH
        );
    });
}

#[test]
fn a_ladder_of_diamonds_is_not_walked_once_per_path() {
    each_style(|mut services, _, style| {
        services.input::<usize>().named("0");
        for rung in 1..=200 {
            let below = Key::of::<usize>().named((rung - 1).to_string());
            let step = |arguments: Arguments| *arguments.get::<usize>(1).unwrap() + 1;
            services
                .make(Scoped, step)
                .named(rung.to_string())
                .depends_on(below.clone())
                .depends_on(below);
        }
        let container = services.build();
        refused(container.fetch_named::<usize>(style, "200"), Kind::NeedsScope);
        let scope = container.scope();
        refused(scope.fetch_named::<usize>(style, "200"), Kind::MissingInput);
        scope.provide_named("0", 0_usize).unwrap();
        assert_eq!(*scope.fetch_named::<usize>(style, "200").unwrap(), 200);
    });
}

#[test]
fn deeply_nested_scopes_inherit_an_input_and_close_innermost_first() {
    watched(|| {
        let endings: [fn(slotwire::Scope, slotwire::Container); 3] = [
            |outermost, _container| outermost.close().unwrap(),
            |outermost, _container| block_on(outermost.close_async()).unwrap(),
            |_outermost, container| container.close().unwrap(),
        ];
        for end in endings {
            let ((mut services, _), next) = (rig(), AtomicUsize::new(0));
            services.input::<Arc<Order>>();
            let make = move |order: Dep<Arc<Order>>| Link {
                position: next.fetch_add(1, SeqCst),
                order: Arc::clone(&order),
                _previous: None,
            };
            services.scoped(make).finalizer(Link::finalize);
            let (container, order) = (services.build(), Arc::<Order>::default());
            let outermost = container.scope();
            outermost.provide(order.clone()).unwrap();
            let nested = std::iter::successors(Some(outermost), |parent| Some(parent.child()));
            let scopes = Vec::from_iter(nested.take(DEPTH));
            scopes.iter().for_each(|scope| _ = scope.get::<Link>().unwrap());
            end(scopes[0].clone(), container);
            assert_head_first(&order.finalized);
            drop(scopes);
            assert_eq!(order.dropped.lock().unwrap().len(), DEPTH);
        }
    });
}

#[test]
fn a_hundred_thousand_registrations_each_answer_their_own_name() {
    watched(|| {
        let (mut services, _) = rig();
        for number in 0..100_000_usize {
            match number % 2 {
                0 => services.singleton(move || number),
                _ => services.scoped(move || number),
            }
            .named(number.to_string());
        }
        let container = services.build();
        let scope = container.scope();
        for number in 0..100_000 {
            assert_eq!(*scope.resolve_named::<usize>(&number.to_string()).unwrap(), number);
        }
        let unknown = refused(scope.resolve_named::<usize>("unknown"), Kind::NotRegistered);
        assert!(unknown.to_string().len() < 5_000);
        scope.close().unwrap();
        container.close().unwrap();
    });
}

#[test]
fn many_mistakes_among_many_names_are_all_reported() {
    watched(|| {
        let (mut services, _) = rig();
        for number in 0..DEPTH {
            let misspelt = Key::of::<usize>().named(format!("#{number}"));
            services.singleton(move || number).named(number.to_string()).depends_on(misspelt);
        }
        assert_eq!(services.try_build().unwrap_err().mistakes().len(), DEPTH);
    });
}

#[test]
fn many_children_close_in_any_order_or_with_their_parent() {
    watched(|| {
        let ((mut services, _), finalized) = (rig(), Arc::new(AtomicUsize::new(0)));
        services.value(finalized.clone()).as_pointee();
        services
            .scoped(|count: Dep<AtomicUsize>| count)
            .finalizer(|count| _ = count.fetch_add(1, SeqCst));
        let container = services.build();
        let parent = container.scope();
        let mut children = Vec::from_iter((0..3 * DEPTH).map(|_| parent.child()));
        children.iter().for_each(|child| _ = child.get::<Dep<AtomicUsize>>().unwrap());
        children.drain(..DEPTH).for_each(drop);
        children.drain(DEPTH..).rev().for_each(drop);
        assert_eq!(finalized.load(SeqCst), 2 * DEPTH);
        parent.close().unwrap();
        assert_eq!(finalized.load(SeqCst), 3 * DEPTH);
    });
}

#[test]
fn a_long_chain_of_lazy_transients_is_freed() {
    struct Step(slotwire::Lazy<Step>, #[expect(dead_code)] Arc<()>);
    watched(|| {
        let ((mut services, _), token) = (rig(), Arc::new(()));
        let held = Arc::downgrade(&token);
        services.transient(move |next| Step(next, held.upgrade().unwrap()));
        let container = services.build();
        let scope = container.scope();
        let first = scope.resolve::<Step>().unwrap();
        drop((1..DEPTH).fold(first.clone(), |step, _| step.0.get().unwrap()));
        assert_eq!(Arc::strong_count(&token), 1 + DEPTH);
        drop(first);
        assert_eq!(Arc::strong_count(&token), 1);
    });
}

#[test]
fn many_draining_versions_end_with_the_container() {
    watched(|| {
        let ((mut services, _), order) = (rig(), Arc::<Order>::default());
        let link = |position| Link { position, order: order.clone(), _previous: None };
        services.value(link(0)).swappable().finalizer(Link::finalize);
        let container = services.build();
        let _open = Vec::from_iter((1..DEPTH).map(|position| {
            let scope = container.scope();
            container.swap(link(position)).unwrap();
            scope
        }));
        assert_eq!(container.draining_versions(), DEPTH - 1);
        assert_eq!(container.close_with(slotwire::Outcome::Success).unwrap(), DEPTH - 1);
        assert_eq!(order.finalized.lock().unwrap().len(), DEPTH);
    });
}
