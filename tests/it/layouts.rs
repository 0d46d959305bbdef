//! Services of extreme size and alignment. Everything here runs on a 2 MiB stack.

use crate::support::*;
use slotwire::Dep;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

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

fn boxed() -> Box<Large> {
    vec![7; MIB].try_into().unwrap()
}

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
    assert_large_service_works(|services| _ = services.value(boxed()).as_pointee());
    assert_large_service_works(|services| _ = services.try_scoped(|| ok(boxed())).as_pointee());
}

// Without `const`, a debug build would keep two copies on the stack in the constructor itself.
#[test]
fn a_one_mebibyte_service_can_have_a_fallible_constructor() {
    assert_large_service_works(|services| {
        _ = services.try_scoped(|| const { Ok::<_, Oops>([7_u8; MIB]) })
    });
}

#[test]
fn a_one_mebibyte_service_can_have_an_async_constructor() {
    watched(|| {
        let (mut services, _) = rig();
        services.async_scoped(|| async { const { Ok::<_, Oops>([7_u8; MIB]) } });
        assert_eq!(block_on(services.build().scope().get_async::<Large>()).unwrap()[0], 7);
    });
}

#[test]
fn a_one_mebibyte_service_can_be_kept_in_an_arc() {
    assert_large_service_works(|services| _ = services.scoped(|| [7_u8; MIB]).in_arc());
}

// A debug build copies an argument on the stack, so a value this large has to come in a box.
#[test]
fn a_boxed_one_mebibyte_value_can_be_provided_and_swapped() {
    watched(|| {
        let (mut services, _) = rig();
        services.input::<Box<Large>>().as_pointee();
        services.singleton(boxed).as_pointee().named("spare").swappable();
        let (container, mut changed) = (services.build(), boxed());
        changed[0] = 8;
        container.swapping().value_named("spare", changed).publish().unwrap();
        let scope = container.scope();
        scope.provide(boxed()).unwrap();
        assert_eq!(scope.get::<Large>().unwrap()[0], 7);
        assert_eq!(scope.resolve_named::<Large>("spare").unwrap()[0], 8);
    });
}
