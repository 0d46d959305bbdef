//! Providing an input against inheriting it.

use crate::support::*;

struct Guest(Option<Dep<Base>>);

fn family() -> (Container, Scope, Scope) {
    let container = container(|services| {
        services.input::<Base>().finalizer(Base::finalize);
        services.scoped(Top::on::<Base>).finalizer(Top::finalize);
        services.scoped(Guest);
    });
    let parent = container.scope();
    let child = parent.child();
    (container, parent, child)
}

#[test]
fn an_input_that_a_child_provides_replaces_one_that_it_is_inheriting() {
    model(Preemptions(3), || {
        let (_container, parent, child) = family();
        parent.provide(Base::version(1)).unwrap();
        race(|| child.provide(Base::version(2)).unwrap(), || child.get::<Top>().unwrap().rely());
        assert_eq!(child.get::<Base>().unwrap().version, 2);
        child.close().unwrap();
        assert_eq!(dropped().len(), 2);
        parent.get::<Base>().unwrap().rely();
    });
}

#[test]
fn a_borrow_of_an_inherited_input_survives_the_childs_own() {
    model(Preemptions(3), || {
        let (_container, parent, child) = family();
        parent.provide(Base::version(1)).unwrap();
        child.get::<Base>().unwrap();
        race(|| child.provide(Base::version(2)).unwrap(), || child.get::<Base>().unwrap().rely());
        assert_eq!(child.get::<Base>().unwrap().version, 2);
    });
}

#[test]
fn a_child_inherits_or_misses_an_input_that_its_parent_is_providing() {
    model(Preemptions(3), || {
        let (_container, parent, child) = family();
        let ((), too_early) = race(
            || parent.provide(Base::new()).unwrap(),
            || child.get::<Top>().map(|top| top.rely()).err(),
        );
        assert!(too_early.is_none_or(|error| error.kind() == ResolveErrorKind::MissingInput));
        child.get::<Top>().unwrap().rely();
        parent.close().unwrap();
        assert_eq!(finalized(), ["Top", "Base"]);
    });
}

#[test]
fn two_threads_inherit_one_input() {
    model(Preemptions(3), || {
        let (_container, parent, child) = family();
        parent.provide(Base::new()).unwrap();
        race(|| child.get::<Base>().unwrap().rely(), || child.get::<Top>().unwrap().rely());
        drop(child);
        parent.close().unwrap();
        assert_eq!(dropped(), ["Top", "Base"]);
    });
}

#[test]
fn an_optional_input_is_never_absent_because_its_scope_is_closing() {
    model(Preemptions(2), || {
        let (_container, parent, child) = family();
        parent.provide(Base::new()).unwrap();
        let (has_input, ()) = race(
            || unless_closed(child.get::<Guest>()).map(|guest| guest.0.is_some()),
            || parent.close().unwrap(),
        );
        assert_ne!(has_input, Some(false));
    });
}

#[test]
fn an_invoked_function_never_misses_an_optional_input_because_its_scope_is_closing() {
    model(Preemptions(2), || {
        let (_container, parent, child) = family();
        parent.provide(Base::new()).unwrap();
        let (has_input, ()) = race(
            || unless_closed(child.invoke(|base: Option<Dep<Base>>| base.is_some())),
            || parent.close().unwrap(),
        );
        assert_ne!(has_input, Some(false));
    });
}
