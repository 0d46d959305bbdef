//! A mock for one type.

use crate::support::*;
use slotwire::MistakeKind::{self, Ambiguous, Duplicate, Missing, NothingToReplace, Unsupported};
use slotwire::{Dep, Key, Named, Registration, interface};
use std::sync::Arc;

type Smtp = Word<2>;

trait Health: Send + Sync {}

impl<const N: u8> Health for Word<N> {}

fn member<'a, const N: u8>(services: &'a mut Rig, text: &'static str) -> Registration<'a, Word<N>> {
    services.singleton(move || Word::<N>(text)).provides(interface!(dyn Text))
}

fn mock(services: &mut Rig) -> Registration<'_, Word<9>> {
    member::<9>(services, "mock")
}

fn three(services: &mut Rig) {
    member::<1>(services, "one");
    member::<2>(services, "smtp").provides(interface!(dyn Health));
    member::<3>(services, "three");
}

#[track_caller]
fn list(register: impl FnOnce(&mut Rig)) -> String {
    let (mut services, _) = rig();
    register(&mut services);
    let container = services.build();
    assert!(container.graph().warnings().is_empty(), "{:?}", container.graph().warnings());
    texts(&container.inject::<Vec<Dep<dyn Text>>>(Style::Sync).unwrap())
}

#[test]
fn it_stands_where_the_original_stood_whichever_is_registered_first() {
    let stand_in = |services: &mut Rig| _ = mock(services).in_place_of::<Smtp>();
    for order in [[three, stand_in], [stand_in, three]] {
        assert_eq!(list(|services| order.iter().for_each(|it| it(services))), "one mock three");
    }
}

#[test]
fn the_original_and_its_decorators_are_neither_checked_nor_built() {
    each_setup(|mut services, log, style| {
        (services.make(Singleton, |_: Dep<D>| -> Smtp { blow_up("connected") }))
            .provides(interface!(dyn Text))
            .provides(interface!(dyn Health));
        services.wrap(|_: Dep<Smtp>, _: Dep<C>| blow_up("decorated"));
        services.wrap(|inner: Dep<dyn Text>, ()| layer("logged", inner));
        services.make(Singleton, |text: Arc<dyn Text>| text.text());
        mock(&mut services).in_place_of::<Smtp>();
        let container = services.build();
        block_on(container.warm_up_async()).unwrap();
        assert_eq!(*container.fetch::<String>(style).unwrap(), "logged(mock)");
        assert!(container.graph().services().all(|it| *it.key() != Key::of::<Smtp>()));
        assert!(container.inject::<Vec<Dep<dyn Health>>>(style).unwrap().is_empty());
        assert_mentions(&refused(container.get::<Smtp>(), Kind::NotRegistered), &["in its place"]);
        container.close().unwrap();
        assert_eq!(log.reported_text(), "");
    });
}

#[test]
fn it_takes_a_place_under_each_common_trait_and_joins_the_others() {
    let (mut services, _) = rig();
    services.value(Word::<2>("smtp")).provides(interface!(dyn Health));
    member::<1>(&mut services, "one").provides(interface!(dyn Health));
    mock(&mut services).in_place_of::<Smtp>().provides(interface!(dyn Health));
    let graph = services.build().graph();
    let members = |key: Key| {
        let shown = graph.get_all(&key).map(|it| it.dependencies().next().unwrap().key().clone());
        short_names(&Vec::from_iter(shown))
    };
    assert_eq!(members(Key::of::<dyn Health>()), "Word<9> Word<1>");
    assert_eq!(members(Key::of::<dyn Text>()), "Word<1> Word<9>");
}

#[test]
fn it_keeps_its_place_beside_other_mocks_and_tiers() {
    let beside_others = list(|services| {
        three(services);
        member::<4>(services, "default").as_default();
        member::<3>(services, "3").replacing();
        mock(services).in_place_of::<Smtp>();
        member::<8>(services, "1").in_place_of::<Word<1>>();
    });
    assert_eq!(beside_others, "1 mock 3");
    let among_defaults = list(|services| {
        member::<2>(services, "smtp").as_default();
        member::<3>(services, "three").as_default();
        mock(services).in_place_of::<Smtp>();
    });
    assert_eq!(among_defaults, "mock three");
    let of_a_replacement = list(|services| {
        three(services);
        member::<2>(services, "staging").replacing();
        mock(services).in_place_of::<Smtp>();
    });
    assert_eq!(of_a_replacement, "one mock three");
}

#[test]
fn it_may_have_the_same_type_or_be_the_trait_object_itself() {
    let same_type = list(|services| {
        three(services);
        services.value(Word::<2>("fake")).in_place_of::<Smtp>();
    });
    assert_eq!(same_type, "one fake three");
    let pointee = list(|services| {
        three(services);
        let mock: Arc<dyn Text> = Arc::new(Word::<9>("mock"));
        services.value(mock).as_pointee().in_place_of::<Smtp>();
    });
    assert_eq!(pointee, "one mock three");
    let of_a_pointee = list(|services| {
        services.singleton(|| -> Box<dyn Text> { blow_up("connected") }).as_pointee();
        mock(services).in_place_of::<dyn Text>();
    });
    assert_eq!(of_a_pointee, "mock");
}

#[test]
fn a_name_chooses_the_original() {
    let (mut services, _) = rig();
    member::<2>(&mut services, "plain");
    member::<2>(&mut services, "named").named("spare");
    mock(&mut services).in_place_of::<Smtp>().named("spare");
    let (plain, spare): (Dep<dyn Text>, Named<Spare, Dep<dyn Text>>) =
        services.build().inject(Style::Sync).unwrap();
    assert_eq!([plain.text(), spare.text()], ["plain", "mock"]);
}

#[track_caller]
fn rejected(kind: MistakeKind, advice: &str, register: fn(&mut Rig)) {
    let (mut services, _) = rig();
    member::<2>(&mut services, "smtp").provides(interface!(dyn Health));
    services.part::<A, Dep<dyn Text>>(Scoped);
    register(&mut services);
    assert_mentions(&services.rejected(&[kind]), &[advice, file!()]);
}

#[test]
fn a_mock_that_would_miss_is_a_mistake() {
    rejected(NothingToReplace, "not registered", |it| _ = mock(it).in_place_of::<u8>());
    rejected(NothingToReplace, "not registered", |it| _ = mock(it).in_place_of::<Word<9>>());
    rejected(NothingToReplace, "same name", |it| _ = mock(it).named("x").in_place_of::<Smtp>());
    rejected(NothingToReplace, "no trait", |it| _ = it.value(1_u8).in_place_of::<Smtp>());
    rejected(NothingToReplace, "yields to another", |it| {
        member::<3>(it, "other").replacing();
        mock(it).in_place_of::<Smtp>();
    });
}

#[test]
fn what_still_needs_the_original_is_told_where_it_went() {
    rejected(Missing, "is in its place", |it| {
        it.part::<B, Dep<Smtp>>(Scoped);
        mock(it).in_place_of::<Smtp>();
    });
    rejected(Missing, "provide that too", |it| {
        it.part::<B, Dep<dyn Health>>(Scoped);
        mock(it).in_place_of::<Smtp>();
    });
}

#[test]
fn each_misuse_is_one_mistake() {
    rejected(Unsupported, "is a trait", |it| _ = mock(it).in_place_of::<dyn Text>());
    rejected(Unsupported, "twice", |it| _ = mock(it).in_place_of::<u8>().in_place_of::<Smtp>());
    rejected(Unsupported, "`replacing`", |it| _ = mock(it).in_place_of::<Smtp>().replacing());
    rejected(Unsupported, "`as_default`", |it| _ = mock(it).as_default().in_place_of::<Smtp>());
    rejected(Unsupported, "that it wraps", |it| {
        it.decorate(|inner: Dep<dyn Text>| layer("", inner)).in_place_of::<Smtp>();
    });
    rejected(Unsupported, "is an input", |it| {
        it.input::<Word<3>>();
        mock(it).in_place_of::<Word<3>>();
    });
    rejected(Unsupported, "in place of another", |it| {
        member::<8>(it, "outer").in_place_of::<Word<9>>();
        mock(it).in_place_of::<Smtp>();
    });
    rejected(Duplicate, "and so is", |it| {
        mock(it).in_place_of::<Smtp>();
        member::<8>(it, "second").in_place_of::<Smtp>();
    });
    rejected(Ambiguous, "several", |it| {
        it.value(1_u8).listed();
        it.value(2_u8).listed();
        mock(it).in_place_of::<u8>();
    });
}
