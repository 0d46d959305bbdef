//! Reading the frozen graph, and drawing it.

use slotwire::{
    Arguments, Builder, Cardinality, Container, Dep, Factory, Graph, Injection, Key, Lazy,
    Lifetime, Owned, Rules, ServiceInfo, ServiceKind, interface,
};
use std::sync::Arc;

struct Config;
struct Db;
struct User;
struct Audit;
struct Ticket;
struct Sms;
struct Mail;

trait Sender: Send + Sync {}
impl Sender for Sms {}
impl Sender for Mail {}

fn container(register: impl FnOnce(&mut Builder)) -> Container {
    let mut services = Container::builder();
    register(&mut services);
    services.build().unwrap()
}

fn graph(register: impl FnOnce(&mut Builder)) -> Graph {
    container(register).graph()
}

fn service<T: ?Sized + 'static>(graph: &Graph) -> ServiceInfo<'_> {
    graph.get(&Key::of::<T>()).unwrap()
}

fn first_dependency(service: ServiceInfo<'_>) -> ServiceInfo<'_> {
    service.dependencies().next().unwrap().services().next().unwrap()
}

#[test]
fn services_come_in_registration_order_with_their_kind_and_lifetime() {
    let graph = graph(|services| {
        services.value(Config).swappable();
        services.input::<User>();
        services.transient(|| Sms).provides(interface!(dyn Sender));
        services.decorate(|_: Dep<User>| User);
    });
    let seen: Vec<_> = (graph.services())
        .map(|each| (each.key().clone(), each.kind(), each.lifetime(), each.is_swappable()))
        .collect();
    let expected = [
        (Key::of::<Config>(), ServiceKind::Value, Lifetime::Singleton, true),
        (Key::of::<User>(), ServiceKind::Input, Lifetime::Scoped, false),
        (Key::of::<Sms>(), ServiceKind::Constructor, Lifetime::Transient, false),
        (Key::of::<dyn Sender>(), ServiceKind::Interface, Lifetime::Transient, false),
        (Key::of::<User>(), ServiceKind::Decorator, Lifetime::Scoped, false),
    ];
    assert_eq!(seen, expected);
}

#[test]
fn a_service_knows_its_module_and_where_it_was_registered() {
    let mut line = 0;
    let graph = graph(|services| {
        services.value(Config);
        services.module("storage", |services| {
            line = line!() + 1;
            services.singleton(|| Db);
        });
    });
    let db = service::<Db>(&graph);
    assert_eq!(db.module(), Some("storage"));
    assert_eq!((db.location().file(), db.location().line()), (file!(), line));
    assert_eq!(service::<Config>(&graph).module(), None);
}

#[test]
fn elevation_can_be_followed_to_its_first_cause() {
    let graph = graph(|services| {
        services.rules(Rules::Elevate);
        services.value(Config);
        services.singleton(|_: Dep<Config>, _: Dep<Db>| Audit);
        services.singleton(|_: Dep<User>| Db);
        services.input::<User>();
    });
    let audit = service::<Audit>(&graph);
    assert_eq!(audit.declared_lifetime(), Lifetime::Singleton);
    assert_eq!(audit.lifetime(), Lifetime::Scoped);
    let causes = std::iter::successors(audit.elevated_by(), ServiceInfo::elevated_by);
    let causes: Vec<_> = causes.map(|cause| cause.key().clone()).collect();
    assert_eq!(causes, [Key::of::<Db>(), Key::of::<User>()]);
    assert!(graph.to_dot().contains(r#""Audit\nscoped, declared singleton""#));
}

#[test]
fn dependencies_say_how_they_are_taken_and_what_answers() {
    type Tickets = (Owned<Ticket>, Factory<Ticket>);
    let graph = graph(|services| {
        services.value(Config);
        services.value(Db).named("replica");
        services.transient(|| Ticket);
        services.singleton(|| Sms).provides(interface!(dyn Sender));
        services.singleton(|| Mail).provides(interface!(dyn Sender));
        let audit = |_: Arguments,
                     _: Arc<Config>,
                     _: Option<Dep<User>>,
                     _: Vec<Lazy<dyn Sender>>,
                     _: Tickets| Audit;
        services.scoped(audit).depends_on(Key::of::<Db>().named("replica"));
    });
    let seen: Vec<_> = (service::<Audit>(&graph).dependencies())
        .map(|each| {
            let answers: Vec<_> = each.services().map(|answer| answer.index()).collect();
            (each.key().clone(), each.injection(), each.cardinality(), answers)
        })
        .collect();
    let expected = [
        (Key::of::<Config>(), Injection::Arc, Cardinality::One, vec![0]),
        (Key::of::<User>(), Injection::Dep, Cardinality::Optional, vec![]),
        (Key::of::<dyn Sender>(), Injection::Lazy, Cardinality::List, vec![4, 6]),
        (Key::of::<Ticket>(), Injection::Owned, Cardinality::One, vec![2]),
        (Key::of::<Ticket>(), Injection::Factory, Cardinality::One, vec![2]),
        (Key::of::<Db>().named("replica"), Injection::Dep, Cardinality::One, vec![1]),
    ];
    assert_eq!(seen, expected);
}

#[test]
fn a_lookup_finds_what_a_request_would_receive() {
    let graph = graph(|services| {
        services.value(Db).named("replica");
        services.singleton(|| Sms).named("urgent").provides(interface!(dyn Sender));
        services.singleton(|| Mail).named("urgent").provides(interface!(dyn Sender));
    });
    assert!(graph.get(&Key::of::<Db>()).is_none());
    assert_eq!(graph.get(&Key::of::<Db>().named("replica")).unwrap().index(), 0);

    let senders = Key::of::<dyn Sender>().named("urgent");
    assert!(graph.get(&senders).is_none());
    let behind = |sender: ServiceInfo<'_>| sender.dependencies().next().unwrap().key().clone();
    assert_eq!(
        graph.get_all(&senders).map(behind).collect::<Vec<_>>(),
        [Key::of::<Sms>().named("urgent"), Key::of::<Mail>().named("urgent")]
    );
}

#[test]
fn a_decorated_service_is_found_outermost_first() {
    let graph = graph(|services| {
        services.decorate(|_: Dep<Db>| Db);
        services.scoped(|| Db);
        services.decorate(|_: Dep<Db>| Db);
    });
    let outer = service::<Db>(&graph);
    let layers = [outer, first_dependency(outer), first_dependency(first_dependency(outer))];
    assert_eq!(layers.map(|layer| layer.index()), [2, 0, 1]);
}

#[test]
fn replaced_registrations_are_hidden() {
    let graph = graph(|services| {
        services.value(Config).as_default();
        services.singleton(|_: Dep<Config>| Db);
        services.singleton(|| Config);
    });
    assert_eq!(graph.services().len(), 2);
    let config = first_dependency(service::<Db>(&graph));
    assert_eq!((config.index(), config.kind()), (1, ServiceKind::Constructor));
}

#[test]
fn what_is_built_follows_resolves_swaps_and_the_close() {
    let container = container(|services| {
        services.value(Config).swappable();
        services.singleton(|_: Dep<Config>| Db);
        services.singleton(|| Mail);
        services.scoped(|_: Dep<Db>, _: Dep<Mail>| Audit);
    });
    let built = |graph: &Graph| graph.services().map(|each| each.is_built()).collect::<Vec<_>>();
    let at_first = container.graph();

    let scope = container.scope();
    scope.get::<Audit>().unwrap();
    assert_eq!(built(&container.graph()), [true, true, true, false]);
    assert_eq!(built(&at_first), [true, false, false, false]);

    container.swap(Config).unwrap();
    assert_eq!(built(&container.graph()), [true, false, true, false]);

    scope.close().unwrap();
    container.clone().close().unwrap();
    assert_eq!(built(&container.graph()), [false; 4]);
}

#[test]
fn a_graph_keeps_no_service_or_constructor_alive() {
    let witness = Arc::new(());
    let graph = graph(|services| {
        services.value(witness.clone());
        let captured = witness.clone();
        services.singleton(move || Arc::strong_count(&captured));
    });
    assert_eq!(Arc::strong_count(&witness), 1);
    assert_eq!(graph.services().len(), 2);
}

fn every_lifetime() -> Graph {
    graph(|services| {
        services.value(Config).swappable();
        services.transient(|| Ticket);
        services.scoped(|_: Dep<Config>, _: Factory<Ticket>| Sms).provides(interface!(dyn Sender));
    })
}

#[test]
fn mermaid_shows_each_lifetime_in_a_colour_of_its_own() {
    let expected = r#"flowchart TD
    s0["Config<br/>singleton value, swappable"]:::singleton
    s1["Ticket<br/>transient"]:::transient
    s2["Sms<br/>scoped"]:::scoped
    s3(["dyn Sender<br/>scoped"]):::scoped
    s2 --> s0
    s2 -.->|"factory"| s1
    s3 --> s2
    classDef singleton fill:#dbeafe,stroke:#1d4ed8,color:#111827
    classDef scoped fill:#dcfce7,stroke:#15803d,color:#111827
    classDef transient fill:#ffedd5,stroke:#c2410c,color:#111827
"#;
    assert_eq!(every_lifetime().to_mermaid(), expected);
}

#[test]
fn dot_shows_each_lifetime_in_a_colour_of_its_own() {
    let expected = r##"digraph services {
    node [shape=box, fontname="Helvetica", fontcolor="#111827"];
    edge [fontname="Helvetica", fontsize=11];
    s0 [label="Config\nsingleton value, swappable", style="filled", fillcolor="#dbeafe", color="#1d4ed8"];
    s1 [label="Ticket\ntransient", style="filled", fillcolor="#ffedd5", color="#c2410c"];
    s2 [label="Sms\nscoped", style="filled", fillcolor="#dcfce7", color="#15803d"];
    s3 [label="dyn Sender\nscoped", style="filled,rounded", fillcolor="#dcfce7", color="#15803d"];
    s2 -> s0;
    s2 -> s1 [label=" factory"] [style=dashed];
    s3 -> s2;
}
"##;
    assert_eq!(every_lifetime().to_dot(), expected);
}

#[test]
fn markup_in_a_name_stays_text() {
    let graph = graph(|services| {
        services.value(Db).named("<b>\"#1;`\\N&lt;\n");
    });
    let (mermaid, dot) = (graph.to_mermaid(), graph.to_dot());
    let as_codes = "#34;#60;b#62;#34;#35;1#59;#96;#92;N#38;lt#59;#92;#8288;n#34;";
    assert!(mermaid.contains(&format!("s0[\"Db<br/>{as_codes}<br/>")), "{mermaid}");
    assert!(dot.contains(r##"[label="Db\n\"<b>\"#1;`\\N&amp;lt;\\n\"\n"##), "{dot}");
}

#[test]
fn what_mermaid_reads_as_a_command_is_broken_up() {
    let mermaid =
        graph(|services| _ = services.value(Db).named("direction LR $$x fa:fa-user")).to_mermaid();
    assert!(
        mermaid.contains("d#8288;irection LR #36;#8288;#36;x fa#58;#8288;fa#45;user"),
        "{mermaid}"
    );
}

#[test]
fn types_lose_their_paths_unless_two_would_look_alike() {
    mod other {
        pub struct Db;
    }
    trait Registers {
        fn register(services: &mut Builder);
    }
    impl Registers for Vec<fn() -> User> {
        fn register(services: &mut Builder) {
            struct InMethod;
            services.value(Some(InMethod));
        }
    }
    let dot = graph(|services| {
        struct InClosure;
        services.value(InClosure);
        services.value(Vec::<(String, Box<dyn Fn(Config) -> User + Send + Sync>)>::new());
        Vec::register(services);
        services.value(Db);
        services.value(other::Db);
    })
    .to_dot();
    let titles = dot.split("label=\"").skip(1).map(|label| label.split("\\n").next().unwrap());
    let expected = [
        "InClosure",
        "Vec<(String, Box<dyn Fn(Config) -> User + Send + Sync>)>",
        "Option<InMethod>",
        std::any::type_name::<Db>(),
        std::any::type_name::<other::Db>(),
    ];
    assert_eq!(titles.collect::<Vec<_>>(), expected);
}
