//! Wiring that builds but is probably wrong, and its twins that are right.

use crate::support::*;
use slotwire::WarningKind::{
    self, DroppedFromList, FinalizerOrder, NearMiss, RepeatedModule, WrongForm,
};
use slotwire::{Builder, Dep, Factory, Key, Lazy, Named, Param, Registration, Warning, interface};
use std::collections::BTreeMap;
use std::sync::Arc;

#[track_caller]
fn warnings(register: impl FnOnce(&mut Rig)) -> Vec<Warning> {
    let (mut services, _) = rig();
    register(&mut services);
    services.build().graph().warnings().to_vec()
}

#[track_caller]
fn warns(kind: WarningKind, advice: &str, register: impl FnOnce(&mut Rig)) -> Warning {
    let [warning] = <[Warning; 1]>::try_from(warnings(register)).unwrap();
    assert_eq!((warning.kind(), warning.locations()[0].file()), (kind, file!()), "{warning}");
    assert_mentions(&warning, &[advice, file!()]);
    warning
}

#[track_caller]
fn is_quiet(register: impl FnOnce(&mut Rig)) {
    let warnings = warnings(register);
    assert!(warnings.is_empty(), "{warnings:#?}");
}

#[test]
fn a_result_or_future_in_the_plain_form_is_a_warning() {
    async fn connect() -> Result<u8, Oops> {
        Ok(1)
    }
    warns(WrongForm, "`try_singleton`", |it| _ = it.singleton(|| ok(1_u8)));
    warns(WrongForm, "`try_transient`", |it| _ = it.transient(|| std::io::Result::Ok(())));
    warns(WrongForm, "`async_singleton`", |it| _ = it.singleton(|| async {}));
    warns(WrongForm, "`async_scoped`", |it| _ = it.scoped(connect));
    warns(WrongForm, "`async_scoped`", |it| _ = it.scoped(async || ()));
    warns(WrongForm, "`async_scoped`", |it| _ = it.scoped(|| Box::pin(connect())));
    warns(WrongForm, "`async_scoped`", |it| _ = it.scoped(|| std::future::ready(())));
    warns(WrongForm, "Handle the error", |it| _ = it.value(ok(1_u8)));
    warns(WrongForm, "never runs", |it| _ = it.value(connect()));
}

#[test]
fn build_points_to_an_async_closure_when_its_result_is_missing() {
    let (mut services, _) = rig();
    services.singleton(async || ok(1_u8));
    services.part::<A, Dep<u8>>(Scoped);
    assert_mentions(&services.rejected(&[slotwire::MistakeKind::Missing]), &["`async_singleton`"]);
}

#[test]
fn a_result_or_closure_that_is_meant_as_a_service_is_not() {
    is_quiet(|it| {
        it.singleton(|| ok(1_u8));
        it.part::<A, Lazy<Result<u8, Oops>>>(Scoped);
        it.singleton(|| || 1_u8).provides(interface!(dyn Fn() -> u8 + Send + Sync));
        it.input::<Result<u16, Oops>>();
        it.try_singleton(|| ok(vec![ok(1_u8)]));
        it.async_singleton(async || {
            struct Local;
            ok(Local)
        });
    });
}

#[test]
fn repeating_a_module_is_a_warning_only_if_it_captures() {
    fn queue(services: &mut Builder, name: &'static str) {
        services.module("queue", |services| _ = services.value(1_u8).named(name));
    }
    fn storage(services: &mut Builder) {
        services.module("storage", |services| _ = services.value(1_u16));
    }
    let thrice =
        |it: &mut Rig| ["orders", "refunds", "mail"].into_iter().for_each(|name| queue(it, name));
    warns(RepeatedModule, "\"queue\"", thrice);
    is_quiet(|it| {
        queue(it, "orders");
        for pointer in [storage as fn(&mut Builder); 2] {
            storage(it);
            it.module("by name", storage).module("by pointer", pointer);
        }
    });
}

/// `P` is taken beside whatever `register` adds.
fn taking<P: Param + Send + Sync>(register: fn(&mut Rig)) -> impl FnOnce(&mut Rig) {
    move |services| {
        services.part::<A, P>(Scoped);
        register(services);
    }
}

#[test]
fn an_empty_parameter_beside_a_wrapped_service_is_a_warning() {
    let in_arc = taking::<Option<Arc<u8>>>(|it| _ = it.value(Arc::new(1_u8)));
    let warning = warns(NearMiss, "as_pointee", in_arc);
    assert_eq!(warning.services(), [Key::of::<A>(), Key::of::<Arc<u8>>()]);
    let boxed = |it: &mut Rig| _ = it.value(Box::new(Word::<0>("")) as Box<dyn Text>);
    warns(NearMiss, "as_pointee", taking::<Vec<Dep<dyn Text>>>(boxed));
    warns(NearMiss, "exactly", taking::<Option<Dep<Arc<u8>>>>(|it| _ = it.value(1_u8)));
    let bare = |it: &mut Rig| _ = it.value(Word::<0>("")).provides(interface!(dyn Text));
    warns(NearMiss, "exactly", taking::<Vec<Dep<dyn Text + Send + Sync>>>(bare));
    warns(NearMiss, "`Some`", taking::<Option<Dep<u8>>>(|it| _ = it.value(Some(1_u8))));
    warns(NearMiss, "`listed`", taking::<Vec<Arc<u8>>>(|it| _ = it.value(vec![Arc::new(1_u8)])));
    let both = warnings(taking::<Option<Dep<u8>>>(|it| _ = it.scoped(|| ok(1_u8))));
    assert_eq!(Vec::from_iter(both.iter().map(Warning::kind)), [WrongForm, NearMiss]);
}

#[test]
fn an_empty_parameter_beside_other_names_is_a_warning() {
    let named =
        |it: &mut Rig| ["Spare", "b"].into_iter().for_each(|name| _ = it.value(1_u8).named(name));
    warns(NearMiss, "BTreeMap", taking::<Vec<Dep<u8>>>(named));
    warns(NearMiss, "`Named`", taking::<Option<Lazy<u8>>>(named));
    warns(NearMiss, "Spell", taking::<Named<Spare, Option<Dep<u8>>>>(named));
    warns(NearMiss, "`named`", taking::<BTreeMap<String, Dep<u8>>>(|it| _ = it.value(1_u8)));
}

#[test]
fn a_parameter_that_is_empty_on_purpose_is_not() {
    is_quiet(taking::<(Option<Dep<u8>>, Vec<Dep<u8>>, BTreeMap<String, Dep<u8>>)>(|_| ()));
    is_quiet(taking::<Option<Dep<u8>>>(|it| _ = it.value(vec![1_u8])));
    is_quiet(taking::<Option<Dep<u8>>>(|it| _ = it.input::<u8>()));
    is_quiet(taking::<Named<Spare, Option<Dep<u8>>>>(|it| {
        it.value(1_u8);
        it.value(2_u8).named("primary");
    }));
    type Router = (BTreeMap<String, Dep<u8>>, Option<Dep<u8>>);
    is_quiet(taking::<Router>(|it| _ = it.value(1_u8).named("card")));
    is_quiet(taking::<Router>(|it| _ = it.value(1_u8)));
    is_quiet(|it| _ = it.singleton(|all: Vec<Dep<u8>>| all.len() as u8).named("count"));
}

trait Store: Send + Sync {}

impl<const N: u8> Store for Word<N> {}

#[track_caller]
fn member<const N: u8>(services: &mut Rig) -> Registration<'_, Word<N>> {
    services.value(Word::<N>("")).provides(interface!(dyn Text))
}

type List = Vec<Dep<dyn Text>>;

#[test]
fn a_service_that_leaves_a_list_but_stays_in_use_is_a_warning() {
    let default = taking::<List>(|it| {
        member::<1>(it).provides(interface!(dyn Store)).as_default();
        member::<2>(it);
    });
    let warning = warns(DroppedFromList, "`as_default`", default);
    assert_eq!(short_names(warning.services()), "Word<1> Word<2>");
    assert_mentions(&warning, &["Text", "Store"]);
    // Nothing in the graph takes this list, but it had two members.
    warns(DroppedFromList, "in_place_of", |it| {
        member::<1>(it).provides(interface!(dyn Store));
        member::<2>(it);
        member::<3>(it).replacing();
    });
    let used_directly = taking::<(List, Dep<Word<1>>)>(|it| {
        member::<1>(it);
        member::<2>(it).replacing();
    });
    warns(DroppedFromList, "used by", used_directly);
}

#[test]
fn a_service_that_is_replaced_outright_is_not() {
    is_quiet(taking::<List>(|it| {
        member::<1>(it).provides(interface!(dyn Store));
        member::<2>(it).provides(interface!(dyn Store)).replacing();
    }));
    is_quiet(taking::<List>(|it| {
        member::<1>(it).provides(interface!(dyn Store));
        member::<2>(it);
        member::<1>(it).replacing();
    }));
    is_quiet(taking::<Dep<dyn Text>>(|it| {
        member::<1>(it).provides(interface!(dyn Store)).as_default();
        member::<2>(it);
    }));
    is_quiet(taking::<List>(|it| {
        member::<1>(it);
        it.singleton(|_: Dep<Word<1>>| Word::<2>("spy")).provides(interface!(dyn Text)).replacing();
    }));
}

#[test]
fn a_finalizer_that_reaches_another_late_is_a_warning() {
    for lifetime in [Singleton, Scoped] {
        let warning = warns(FinalizerOrder, "`Dep<T>`", |it| {
            it.closing::<A, ()>(lifetime);
            it.closing_async::<B, Lazy<A>>(lifetime);
        });
        assert_eq!(short_names(warning.services()), "B A");
    }
    warns(FinalizerOrder, "`Factory`", |it| {
        it.closing::<A, ()>(Transient);
        it.closing::<B, (Dep<A>, Factory<A>)>(Scoped);
    });
    warns(FinalizerOrder, "Word", |it| {
        member::<1>(it).finalizer(|_| ());
        it.decorate(|inner: Dep<dyn Text>| layer("", inner));
        it.closing::<B, Lazy<dyn Text>>(Singleton);
    });
}

#[test]
fn finalizers_whose_order_is_fixed_are_not() {
    is_quiet(|it| {
        it.closing::<A, ()>(Singleton);
        it.closing::<B, Lazy<A>>(Scoped);
        it.part::<C, Lazy<B>>(Scoped);
        it.closing::<D, Lazy<C>>(Scoped);
    });
    is_quiet(|it| {
        it.closing::<A, Lazy<B>>(Scoped);
        it.closing::<B, Dep<A>>(Scoped);
        it.closing::<C, (Lazy<A>, Dep<B>)>(Scoped);
        it.closing::<D, Lazy<C>>(Scoped).depends_on(Key::of::<C>());
    });
}
