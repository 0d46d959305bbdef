//! Graphs and services at extreme sizes. Everything here runs on a 2 MiB stack.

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
fn a_tall_stack_of_decorators_resolves_by_value_and_by_share() {
    watched(|| {
        let (mut services, _) = rig();
        services.transient(|| 0_usize);
        for _ in 0..DEPTH {
            services.decorate(|inner: slotwire::Owned<usize>| inner.0 + 1);
        }
        assert_eq!(*services.build().get::<usize>().unwrap(), DEPTH);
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
fn many_mistakes_among_many_names_are_reported_promptly() {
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
fn a_zero_sized_service_is_made_finalized_and_dropped_once() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);
    struct Empty;
    impl Drop for Empty {
        fn drop(&mut self) {
            DROPS.fetch_add(1, SeqCst);
        }
    }
    each_style(|services, _, style| {
        for lifetime in ALL_LIFETIMES {
            let (mut services, log) = services.another();
            let finalizer_log = log.clone();
            services
                .make(lifetime, |()| Empty)
                .finalizer(move |_| finalizer_log.record("finalize", "Empty"));
            services.closing::<A, Dep<Empty>>(lifetime);
            services.build().scope().label::<A>(style);
            assert_eq!((&*log.finalized(), DROPS.swap(0, SeqCst)), ("A1 Empty", 1));
        }
    });
}

#[test]
fn over_aligned_services_are_aligned() {
    #[repr(align(4096))]
    struct Page(u8);
    #[repr(align(256))]
    struct Marker;
    #[repr(align(64))]
    struct Line(u8);
    each_style(|services, _, style| {
        for lifetime in ALL_LIFETIMES {
            let (mut services, _) = services.another();
            services.make(lifetime, |()| 7_u8);
            services.make(lifetime, |_: Dep<u8>| Marker);
            services.make(lifetime, |(byte, _): (Dep<u8>, Dep<Marker>)| Page(*byte));
            services.input::<Line>();
            let container = services.build();
            for _ in 0..3 {
                let scope = container.scope();
                scope.provide(Line(9)).unwrap();
                let (page, marker, line): (Dep<Page>, Dep<Marker>, Dep<Line>) =
                    scope.inject(style).unwrap();
                assert_eq!((page.0, line.0), (7, 9));
                // The compiler would otherwise assume what is being checked.
                let offset = |address: usize, alignment| std::hint::black_box(address) % alignment;
                assert_eq!(offset((&raw const *page).addr(), 4096), 0);
                assert_eq!(offset((&raw const *marker).addr(), 256), 0);
                assert_eq!(offset((&raw const *line).addr(), 64), 0);
            }
        }
    });
}

const MIB: usize = 1 << 20;
type Large = [u8; MIB];

fn assert_large_service_works(register: fn(&mut Rig)) {
    watched(move || {
        let (mut services, _) = rig();
        register(&mut services);
        services.scoped(|large: Dep<Large>| large[MIB - 1]);
        let container = services.build();
        assert_eq!(*container.scope().get::<u8>().unwrap(), 7);
        assert_eq!(block_on(container.scope().get_async::<Large>()).unwrap()[0], 7);
    });
}

#[test]
fn a_one_mebibyte_service_works_in_any_lifetime() {
    assert_large_service_works(|services| _ = services.singleton(|| [7_u8; MIB]));
    assert_large_service_works(|services| _ = services.scoped(|| [7_u8; MIB]));
    assert_large_service_works(|services| _ = services.transient(|| [7_u8; MIB]));
}

#[test]
fn a_one_mebibyte_service_can_come_in_a_box() {
    fn boxed() -> Box<Large> {
        vec![7; MIB].try_into().unwrap()
    }
    assert_large_service_works(|services| _ = services.value(boxed()).as_pointee());
    assert_large_service_works(|services| _ = services.try_scoped(|| ok(boxed())).as_pointee());
}
