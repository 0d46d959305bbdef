//! When each lifetime is made and finalized.

use crate::support::*;
use slotwire::{Dep, Lazy};

#[test]
fn a_singleton_is_made_on_first_use_and_shared_by_every_scope() {
    each_setup(|mut services, log, style| {
        services.closing::<A, ()>(Singleton);
        let container = services.build();
        let (first, second) = (container.scope(), container.scope());
        assert_eq!(log.made(), "");
        let labels =
            [first.label::<A>(style), second.label::<A>(style), container.label::<A>(style)];
        assert_eq!(labels, ["A1"; 3]);
        first.close().unwrap();
        second.close().unwrap();
        assert_eq!(log.take(), "make:A1");
        container.close().unwrap();
        assert_eq!(log.take(), "finalize:A1 drop:A1");
    });
}

#[test]
fn a_singleton_is_not_tied_to_the_scope_that_first_asked() {
    each_setup(|mut services, log, style| {
        services.closing::<A, ()>(Singleton);
        services.closing::<B, ()>(Singleton);
        services.closing::<C, (Dep<A>, Lazy<B>)>(Singleton);
        services.closing::<D, Dep<C>>(Scoped);
        let container = services.build();
        let scope = container.scope();
        scope.label::<D>(style);
        scope.close().unwrap();
        assert_eq!((log.finalized(), log.dropped()), ("D1".into(), "D1".into()));
        let singleton = container.resolve::<C>().unwrap();
        let (eager, lazy) = singleton.held::<(Dep<A>, Lazy<B>)>();
        assert_eq!(eager.label, "A1");
        assert_eq!(block_on(lazy.get_async()).unwrap().label, "B1");
    });
}

#[test]
fn a_scoped_service_is_made_once_per_scope_and_finalized_with_it() {
    each_setup(|mut services, log, style| {
        services.closing::<A, ()>(Scoped);
        let container = services.build();
        let (first, second, unused) = (container.scope(), container.scope(), container.scope());
        assert_eq!(
            [&first, &second, &first].map(|scope| scope.label::<A>(style)),
            ["A1", "A2", "A1"]
        );
        unused.close().unwrap();
        first.close().unwrap();
        assert_eq!(log.take(), "make:A1 make:A2 finalize:A1 drop:A1");
        second.close().unwrap();
        assert_eq!(log.take(), "finalize:A2 drop:A2");
    });
}

#[test]
fn a_transient_is_made_at_every_resolve_and_every_injection() {
    each_setup(|mut services, _, style| {
        services.part::<A, ()>(Transient);
        services.part::<B, (Dep<A>, Dep<A>)>(Transient);
        let container = services.build();
        assert_eq!(container.label::<A>(style), "A1");
        assert_eq!(container.scope().label::<A>(style), "A2");
        let holder = container.fetch::<B>(style).unwrap();
        let (first, second) = holder.held::<(Dep<A>, Dep<A>)>();
        assert_eq!([&first.label, &second.label], ["A3", "A4"]);
    });
}

#[test]
fn a_transient_without_a_finalizer_is_freed_with_its_last_holder() {
    each_setup(|mut services, log, style| {
        services.part::<A, ()>(Transient);
        let container = services.build();
        let scope = container.scope();
        let first = scope.fetch::<A>(style).unwrap();
        let second = first.clone();
        drop(first);
        assert_eq!(log.dropped(), "");
        drop(second);
        assert_eq!(log.dropped(), "A1");
        drop(block_on(scope.get_async::<A>()).unwrap());
        assert_eq!(log.dropped(), "A1 A2");
    });
}

#[test]
fn a_transient_with_a_finalizer_is_finalized_by_the_scope_that_made_it() {
    each_style(|mut services, log, style| {
        services.closing::<A, ()>(Transient);
        services.closing::<B, Dep<A>>(Scoped);
        let container = services.build();
        let parent = container.scope();
        let child = parent.child();
        parent.label::<A>(style);
        child.label::<A>(style);
        parent.label::<B>(style);
        parent.label::<A>(style);
        assert_eq!(log.dropped(), "");
        child.close().unwrap();
        assert_eq!(log.finalized(), "A2");
        parent.close().unwrap();
        assert_eq!(log.finalized(), "A2 A4 B1 A3 A1");
        assert_eq!(log.dropped(), log.finalized());
    });
}

#[test]
fn the_container_refuses_what_needs_a_scope_before_any_constructor_runs() {
    each_style(|services, _, style| {
        let causes: [fn(&mut Rig); 3] = [
            |services| _ = services.part::<A, ()>(Scoped),
            |services| _ = services.input::<A>(),
            |services| _ = services.closing::<A, ()>(Transient),
        ];
        for register_cause in causes {
            let (mut services, log) = services.another();
            register_cause(&mut services);
            services.part::<D, ()>(Singleton);
            services.part::<B, (Dep<D>, Dep<A>)>(Transient);
            services.part::<C, (Dep<D>, Dep<B>)>(Transient);
            let container = services.build();
            refused(container.fetch::<A>(style), Kind::NeedsScope);
            refused(container.get::<C>(), Kind::NeedsScope);
            refused(container.inject::<(Dep<D>, Dep<A>)>(style), Kind::NeedsScope);
            let error = refused(container.fetch::<C>(style), Kind::NeedsScope);
            assert_eq!(short_names(error.path()), "C B A");
            assert_mentions(&error, &["::A`", "::B`", "::C`", "container.scope()"]);
            assert_eq!(log.made(), "");
        }
    });
}
