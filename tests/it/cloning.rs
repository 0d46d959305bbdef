//! Constructors that take handles by value.

use crate::support::*;
use slotwire::MistakeKind::{Ambiguous, Captive, Cycle, Missing};
use slotwire::{Dep, Injection, Key, Lazy, Rules, cloning, interface};
use std::sync::Arc;

/// Its clones share the text, as those of a pool share connections.
#[derive(Clone)]
struct Pool(Arc<str>);

fn pool(url: &str) -> Pool {
    Pool(url.into())
}

struct Repo(String);

impl Repo {
    fn new(pool: Pool, text: Arc<dyn Text>, number: Dep<u8>, word: Arc<Word>) -> Self {
        Self(format!("{} {} {number} {}", pool.0, text.text(), word.0))
    }

    fn try_new(pool: Pool, text: Dep<dyn Text>, number: u8, word: Dep<Word>) -> Result<Self, Oops> {
        Ok(Self(format!("{} {} {number} {}", pool.0, text.text(), word.0)))
    }

    async fn connect(
        pool: Pool,
        text: Arc<dyn Text>,
        number: Dep<u8>,
        word: Arc<Word>,
    ) -> Result<Self, Oops> {
        yield_now().await;
        Ok(Self::new(pool, text, number, word))
    }
}

#[test]
fn every_lifetime_and_form_takes_clones_beside_pointers() {
    const FORMS: [fn(&mut Rig); 9] = [
        |services| _ = services.singleton(cloning(Repo::new)),
        |services| _ = services.try_singleton(cloning(Repo::try_new)),
        |services| _ = services.async_singleton(cloning(Repo::connect)),
        |services| _ = services.scoped(cloning(Repo::new)),
        |services| _ = services.try_scoped(cloning(Repo::try_new)),
        |services| _ = services.async_scoped(cloning(Repo::connect)),
        |services| _ = services.transient(cloning(Repo::new)),
        |services| _ = services.try_transient(cloning(Repo::try_new)),
        |services| _ = services.async_transient(cloning(Repo::connect)),
    ];
    each_style(|services, _, _| {
        for (register, lifetime) in FORMS.iter().flat_map(|it| ALL_LIFETIMES.map(|l| (it, l))) {
            let (mut services, _) = services.another();
            let original = pool("db");
            let url = original.0.clone();
            services.rules(Rules::Elevate);
            services.make(lifetime, move |()| original.clone());
            services.make(lifetime, |()| Word::<0>("word")).provides(interface!(dyn Text));
            services.make(lifetime, |()| 7_u8);
            register(&mut services);
            let container = services.build();
            assert_eq!(container.scope().fetch::<Repo>(Style::Async).unwrap().0, "db word 7 word");
            container.close().unwrap();
            assert_eq!(Arc::strong_count(&url), 1, "a clone has leaked");
        }
    });
}

#[test]
fn a_pointer_is_to_the_one_instance_which_is_finalized_once() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Scoped);
    services.scoped(cloning(|arc: Arc<A>, dep: Dep<A>| (arc, dep)));
    let container = services.build();
    let scope = container.scope();
    let both = scope.resolve::<(Arc<A>, Dep<A>)>().unwrap();
    assert!(std::ptr::eq(&*both.0, &*both.1));
    drop(both);
    scope.close().unwrap();
    assert_eq!(log.take(), "make:A1 finalize:A1 drop:A1");
}

#[test]
fn a_service_is_cloned_whether_or_not_it_is_kept_in_an_arc() {
    let (mut services, _) = rig();
    services.value(Arc::new(pool("shared"))).as_pointee();
    services.input::<String>();
    services.value(Arc::new(3_u8));
    services.scoped(cloning(|pool: Pool, arc: Arc<Pool>, user: String, number: Arc<u8>| {
        Repo(format!("{} {} {user} {number}", pool.0, arc.0))
    }));
    let container = services.build();
    let scope = container.scope();
    scope.provide(String::from("ann")).unwrap();
    assert_eq!(scope.child().get::<Repo>().unwrap().0, "shared shared ann 3");
}

#[test]
fn a_decorator_takes_clones_and_its_result_is_cloned() {
    let (mut services, _) = rig();
    services.value(pool("db"));
    services.value(String::from("traced"));
    services.value(Word::<0>("core")).provides(interface!(dyn Text)).named("spare");
    services.decorate(cloning(|inner: Arc<Pool>, how: String| pool(&format!("{how} {}", inner.0))));
    services.decorate(cloning(|inner: Dep<dyn Text>, by: Pool| layer(by.0, inner))).named("spare");
    let container = services.build();
    assert_eq!(container.resolve_named::<dyn Text>("spare").unwrap().text(), "traced db(core)");
}

#[test]
fn an_invoked_function_takes_clones() {
    let (mut services, _) = rig();
    services.singleton(|| pool("db"));
    services.scoped(|| Word::<0>("word")).provides(interface!(dyn Text)).in_arc();
    services.value(7_u8);
    let container = services.build();
    let scope = container.scope();
    assert_eq!(scope.invoke(cloning(Repo::new)).unwrap().0, "db word 7 word");
    let connected = block_on(scope.invoke_async(cloning(Repo::connect))).unwrap();
    assert_eq!(connected.unwrap().0, "db word 7 word");

    refused(container.invoke(cloning(Repo::new)), Kind::NeedsScope);
    refused(scope.invoke(cloning(|_: u16| ())), Kind::NotRegistered);
    let error = refused(scope.invoke(cloning(|_: Arc<u8>| ())), Kind::Unsupported);
    assert_mentions(&error, &["in_arc"]);
}

#[test]
fn a_swap_rebuilds_what_holds_a_clone() {
    let (mut services, _) = rig();
    services.value(pool("old")).swappable();
    services.singleton(cloning(|pool: Pool| Repo(pool.0.to_string())));
    let container = services.build();
    let before = container.scope();
    assert_eq!(before.get::<Repo>().unwrap().0, "old");
    container.swap(pool("new")).unwrap();
    assert_eq!(before.get::<Repo>().unwrap().0, "old");
    assert_eq!(container.get::<Repo>().unwrap().0, "new");
}

#[test]
fn an_override_is_what_gets_cloned() {
    let (mut services, _) = rig();
    services.scoped(|| pool("real"));
    services.scoped(|| Word::<0>("real")).provides(interface!(dyn Text));
    services.scoped(cloning(|pool: Pool, arc: Arc<dyn Text>, dep: Dep<dyn Text>| {
        format!("{} {} {}", pool.0, arc.text(), dep.text())
    }));
    let container = services.build();
    let scope = container.scope();
    scope.override_with::<Pool>(pool("mock")).unwrap();
    scope.override_with::<dyn Text>(Box::new(Word::<1>("fake")) as Box<dyn Text>).unwrap();
    assert_eq!(*scope.get::<String>().unwrap(), "mock fake fake");
}

#[test]
fn a_clone_that_panics_leaks_no_other_parameter() {
    struct Brittle;
    impl Clone for Brittle {
        fn clone(&self) -> Self {
            blow_up("clone")
        }
    }
    let (mut services, log) = rig();
    services.part::<A, ()>(Scoped);
    services.value(Brittle);
    services.scoped(cloning(|_: Dep<A>, _: Brittle, _: Dep<A>| 0_u8));
    let container = services.build();
    let scope = container.scope();
    assert_blows_up("clone", || scope.resolve::<u8>());
    scope.close().unwrap();
    assert_eq!(log.dropped(), "A1");
}

#[test]
fn build_says_what_is_missing() {
    let missing = |register: fn(&mut Rig)| {
        let (mut services, _) = rig();
        services.value(pool("db")).named("replica");
        services.value(1_u8);
        services.singleton(|| ok(1_u32));
        register(&mut services);
        services.rejected(&[Missing])
    };
    let error = missing(|services| _ = services.scoped(cloning(|_: u16| ())));
    assert_mentions(&error, &["needs `u16`", "Register it", file!()]);
    assert_mentions(&missing(|services| _ = services.scoped(cloning(|_: Pool| ()))), &["replica"]);
    let error = missing(|services| _ = services.scoped(cloning(|_: Arc<Pool>| ())));
    assert_mentions(&error, &["replica"]);
    let error = missing(|services| _ = services.scoped(cloning(|_: Arc<dyn Text>| ())));
    assert_mentions(&error, &["Text", "provides"]);
    let error = missing(|services| _ = services.scoped(cloning(|_: Arc<u32>| ())));
    assert_mentions(&error, &["try_singleton"]);
    let error = missing(|services| _ = services.scoped(cloning(|_: Option<Arc<u8>>| ())));
    assert_mentions(&error, &["without `cloning`"]);
    let error = missing(|services| _ = services.scoped(cloning(|_: slotwire::Lazy<u8>| ())));
    assert_mentions(&error, &["without `cloning`"]);
}

#[test]
fn build_finds_captives_cycles_and_ambiguity() {
    let (mut services, _) = rig();
    services.scoped(|| pool("db"));
    services.singleton(cloning(|_: Pool| 0_u8));
    services.singleton(cloning(|_: Arc<Pool>| 0_u16));
    assert_mentions(&services.rejected(&[Captive; 2]), &["Pool", "scoped", file!()]);

    let (mut services, _) = rig();
    services.singleton(cloning(|_: u8| pool("db")));
    services.singleton(cloning(|_: Pool| 0_u8));
    services.rejected(&[Cycle]);

    let (mut services, _) = rig();
    services.value(Word::<1>("one")).provides(interface!(dyn Text));
    services.value(Word::<2>("two")).provides(interface!(dyn Text));
    services.singleton(cloning(|_: Arc<dyn Text>| ()));
    services.rejected(&[Ambiguous]);
}

#[test]
fn the_graph_tells_clones_from_pointers() {
    let (mut services, _) = rig();
    services.singleton(|_: Lazy<Repo>| pool("db"));
    services.value(Word::<0>("word")).provides(interface!(dyn Text));
    services.value(7_u8);
    services.singleton(cloning(Repo::new));
    let graph = services.build().graph();
    let repo = graph.get(&Key::of::<Repo>()).unwrap();
    assert_eq!(
        Vec::from_iter(repo.dependencies().map(|it| (it.key().clone(), it.injection()))),
        [
            (Key::of::<Pool>(), Injection::Clone),
            (Key::of::<dyn Text>(), Injection::Arc),
            (Key::of::<u8>(), Injection::Dep),
            (Key::of::<Word>(), Injection::Arc),
        ]
    );
}
