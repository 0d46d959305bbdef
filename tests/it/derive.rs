//! `#[derive(Service)]`. What must not compile is in `tests/ui`.

use futures_lite::future::{block_on, yield_now};
use slotwire::{
    AsyncDispose, Builder, Container, Dep, Dispose, Ending, Factory, Key, Lazy, Lifetime,
    MistakeKind, Outcome, Owned, Rules, ScopeFactory, Service,
};
use std::collections::HashMap;
use std::error::Error;
use std::fmt::Display;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

type Disposed = Result<(), Box<dyn Error + Send + Sync>>;
type Log = Mutex<Vec<String>>;

#[derive(Service)]
#[service(singleton)]
struct Clock;

#[derive(Service)]
#[service(scoped)]
struct Session(Dep<Clock>);

#[derive(Service)]
#[service(transient)]
struct Ticket {
    #[service(default = 7)]
    number: u32,
}

fn container(register: impl FnOnce(&mut Builder)) -> Container {
    let mut services = Container::builder();
    services.value(Log::default());
    services.add::<Clock>();
    services.add::<Session>();
    services.add::<Ticket>();
    register(&mut services);
    services.build().unwrap()
}

fn logged(container: &Container) -> Vec<String> {
    container.get::<Log>().unwrap().lock().unwrap().clone()
}

#[test]
fn the_attribute_chooses_the_lifetime() {
    let container = container(|_| {});
    let graph = container.graph();
    let keys = [Key::of::<Clock>(), Key::of::<Session>(), Key::of::<Ticket>()];
    assert_eq!(
        keys.map(|key| graph.get(&key).unwrap().lifetime()),
        [Lifetime::Singleton, Lifetime::Scoped, Lifetime::Transient]
    );
}

#[test]
fn every_kind_of_parameter_can_be_a_field() {
    #[derive(Service)]
    #[service(scoped)]
    struct Everything {
        session: Dep<Session>,
        r#type: Arc<u8>,
        absent: Option<Dep<String>>,
        list: Vec<Dep<u16>>,
        itself: Lazy<Self>,
        tickets: (Owned<Ticket>, Factory<Ticket>),
    }
    let container = container(|services| {
        services.value(1_u8);
        services.value(2_u16).listed();
        services.value(3_u16).listed();
        services.add::<Everything>();
    });
    let scope = container.scope();
    let all = scope.get::<Everything>().unwrap();
    assert!(std::ptr::eq(&*all.session.0, &*container.get::<Clock>().unwrap()));
    assert_eq!(*all.r#type, 1);
    assert!(all.absent.is_none());
    assert_eq!(all.list.iter().map(|member| **member).collect::<Vec<_>>(), [2, 3]);
    assert!(std::ptr::eq(&*all.itself.get().unwrap(), &*all));
    assert_eq!((all.tickets.0.number, all.tickets.1.make().unwrap().number), (7, 7));
}

#[test]
fn the_registration_is_located_at_the_call_of_add_and_takes_more_options() {
    let mut line = 0;
    let container = container(|services| {
        line = line!() + 1;
        services.add::<Clock>().named("spare").swappable();
    });
    let graph = container.graph();
    let spare = graph.get(&Key::of::<Clock>().named("spare")).unwrap();
    assert_eq!((spare.location().file(), spare.location().line()), (file!(), line));
    assert!(spare.is_swappable());
}

#[test]
fn names_and_interfaces_come_from_attributes() {
    const REPLICA: &str = "replica";
    trait Reads: Send + Sync {
        fn ports(&self) -> [u16; 3];
    }
    trait Marker {}

    #[derive(Service)]
    #[service(singleton, name = "pool", provides = dyn Reads)]
    #[service(provides = dyn Marker + Send + Sync)]
    struct Pool(
        Dep<u16>,
        #[service(name = "primary")] Arc<u16>,
        #[service(name = REPLICA)] Option<Dep<u16>>,
    );
    impl Marker for Pool {}
    impl Reads for Pool {
        fn ports(&self) -> [u16; 3] {
            [*self.0, *self.1, **self.2.as_ref().unwrap()]
        }
    }

    let container = container(|services| {
        services.value(1_u16);
        services.value(2_u16).named("primary");
        services.value(3_u16).named(REPLICA);
        services.add::<Pool>();
    });
    assert_eq!(container.resolve_named::<dyn Reads>("pool").unwrap().ports(), [1, 2, 3]);
    assert!(container.resolve_named::<dyn Marker + Send + Sync>("pool").is_ok());
    assert!(!container.is_registered(&Key::of::<Pool>()));
}

#[test]
fn default_fields_are_not_injected() {
    #[derive(Service)]
    #[service(transient)]
    struct Settings {
        #[service(default)]
        text: String,
        #[service(default = HashMap::<u8, u8>::from_iter(Some((1, 2))))]
        map: HashMap<u8, u8>,
        #[service(default = [4, 5])]
        pair: [u8; 2],
        #[service(default = |number| number + Self::STEP)]
        next: fn(u8) -> u8,
    }
    impl Settings {
        const STEP: u8 = 10;
    }
    let container = container(|services| _ = services.add::<Settings>());
    let Settings { text, map, pair, next } = container.create().unwrap();
    assert_eq!((text.as_str(), map[&1], pair, next(1)), ("", 2, [4, 5], 11));
}

#[test]
fn a_struct_can_have_more_fields_than_a_constructor_has_parameters() {
    macro_rules! check {
        ($($field:ident)*) => {
            #[derive(Service)]
            #[service(singleton)]
            struct Wide {
                $(#[service(name = stringify!($field))] $field: Dep<&'static str>,)*
            }
            let container = container(|services| {
                $(services.value(stringify!($field)).named(stringify!($field));)*
                services.add::<Wide>();
            });
            let wide = container.get::<Wide>().unwrap();
            assert_eq!([$(*wide.$field),*], [$(stringify!($field)),*]);
        };
    }
    check!(a b c d e f g h i j k l m n o p q);
}

#[test]
fn each_instance_of_a_generic_struct_is_a_service_of_its_own() {
    trait Shows<T>: Send + Sync {
        fn show(&self) -> String;
    }

    #[derive(Service)]
    #[service(singleton, provides = dyn Shows<T>)]
    struct Repeated<T, const TIMES: usize, Tag = ()>
    where
        Tag: Copy,
    {
        value: Dep<T>,
        #[service(name = "separator")]
        separator: Option<Dep<T>>,
        #[service(default)]
        tag: PhantomData<Tag>,
    }
    impl<T: Display + Send + Sync, const TIMES: usize> Shows<T> for Repeated<T, TIMES> {
        fn show(&self) -> String {
            let separator = self.separator.as_ref().map(|it| it.to_string()).unwrap_or_default();
            vec![self.value.to_string(); TIMES].join(&separator)
        }
    }

    let container = container(|services| {
        services.value('a');
        services.value('-').named("separator");
        services.value(1_u8);
        services.add::<Repeated<char, 2>>();
        services.add::<Repeated<u8, 3>>();
    });
    assert_eq!(container.get::<dyn Shows<char>>().unwrap().show(), "a-a");
    assert_eq!(container.get::<dyn Shows<u8>>().unwrap().show(), "111");
}

#[test]
fn a_type_parameter_may_be_a_trait_object() {
    #[derive(Service)]
    #[service(singleton)]
    struct Holds<T: ?Sized>(Dep<T>);

    type Text = dyn Display + Send + Sync;
    let container = container(|services| {
        services.value(7_u8).provides(slotwire::interface!(Text));
        services.add::<Holds<Text>>();
    });
    assert_eq!(container.get::<Holds<Text>>().unwrap().0.to_string(), "7");
}

#[derive(Service)]
#[service(scoped)]
struct Transaction(Dep<Log>);

impl Dispose for Transaction {
    fn dispose(&self, ending: Ending) -> Disposed {
        self.0.lock().unwrap().push(format!("{:?}", ending.outcome()));
        Err(std::fmt::Error.into())
    }
}

#[test]
fn dispose_hears_the_ending_and_its_error_reaches_the_closer() {
    let container = container(|services| _ = services.add::<Transaction>());
    let scope = container.scope();
    scope.get::<Transaction>().unwrap();
    let error = scope.close_with(Outcome::Failure).unwrap_err();
    assert!(error.to_string().contains(&std::fmt::Error.to_string()), "{error}");
    assert_eq!(logged(&container), ["Failure"]);
}

#[derive(Service)]
#[service(scoped)]
struct Buffer<T: Display, const SIZE: usize>(Dep<T>, Dep<Log>);

impl<T: Display, const SIZE: usize> Dispose for Buffer<T, SIZE> {
    fn dispose(&self, _: Ending) -> Disposed {
        self.1.lock().unwrap().push(format!("sync {}", *self.0));
        Ok(())
    }
}

impl<T: Display, const SIZE: usize> AsyncDispose for Buffer<T, SIZE>
where
    Self: Sync,
{
    async fn dispose_async(&self, ending: Ending) -> Disposed {
        yield_now().await;
        self.1.lock().unwrap().push(format!("async {:?}", ending.outcome()));
        Err("not flushed".into())
    }
}

#[test]
fn a_generic_struct_with_both_traits_runs_both_before_any_added_finalizer() {
    let container = container(|services| {
        services.value('a');
        (services.add::<Buffer<char, 4>>())
            .finalizer(|buffer| buffer.1.lock().unwrap().push("added".into()));
    });
    let scope = container.scope();
    scope.get::<Buffer<char, 4>>().unwrap();
    let error = block_on(scope.close_async()).unwrap_err();
    assert!(error.to_string().contains("not flushed"), "{error}");
    assert_eq!(logged(&container), ["sync a", "async Success", "added"]);
}

#[test]
fn a_struct_without_dispose_has_no_finalizer() {
    #[derive(Service)]
    #[service(transient)]
    struct Wrapper<T>(Owned<T>);

    // Only a transient without a finalizer can be made by value.
    let container = container(|services| _ = services.add::<Wrapper<Ticket>>());
    assert_eq!(container.create::<Wrapper<Ticket>>().unwrap().0.number, 7);
}

#[test]
fn a_singleton_may_hold_factories() {
    #[derive(Service)]
    #[service(singleton)]
    struct Office(Factory<Ticket>, ScopeFactory);

    let container = container(|services| _ = services.add::<Office>());
    let office = container.get::<Office>().unwrap();
    assert_eq!(office.0.make().unwrap().number, 7);
    assert!(office.1.scope().get::<Session>().is_ok());
}

#[derive(Service)]
#[service(singleton, allow_captive)]
struct Audit {
    _session: Dep<Session>,
}

#[test]
fn allow_captive_lets_elevate_shorten_the_lifetime() {
    let container = container(|services| _ = services.rules(Rules::Elevate).add::<Audit>());
    assert_eq!(container.graph().get(&Key::of::<Audit>()).unwrap().lifetime(), Lifetime::Scoped);
}

#[test]
fn build_finds_the_captives_that_the_compiler_cannot() {
    #[derive(Service)]
    #[service(singleton)]
    struct HoldsInput {
        _input: Dep<u64>,
    }

    #[derive(Service)]
    #[service(singleton)]
    struct HoldsAny<T: Service> {
        _any: Dep<T>,
    }

    let mut services = Container::builder();
    services.input::<u64>();
    services.add::<Clock>();
    services.add::<Session>();
    services.add::<HoldsInput>();
    services.add::<HoldsAny<Session>>();
    services.add::<Audit>();
    let error = services.build().unwrap_err();
    let kinds: Vec<_> = error.mistakes().iter().map(|mistake| mistake.kind()).collect();
    assert_eq!(kinds, [MistakeKind::Captive; 3]);
}
