//! What the models have found, each reduced to an ordinary test.

use slotwire::{Container, Dep, Factory};

#[test]
fn a_singletons_factory_keeps_to_the_version_of_the_scope_that_sees_it() {
    struct Config(u32);
    struct Job(u32);
    struct Worker(Factory<Job>);

    let mut services = Container::builder();
    services.value(Config(1)).swappable();
    services.transient(|config: Dep<Config>| Job(config.0));
    services.singleton(Worker);
    let container = services.build().unwrap();

    let before = container.scope();
    let worker = before.resolve::<Worker>().unwrap();
    container.swap(Config(2)).unwrap();

    assert_eq!(before.get::<Config>().unwrap().0, 1);
    assert_eq!(worker.0.make().unwrap().0, 1);
    assert_eq!(container.get::<Worker>().unwrap().0.make().unwrap().0, 2);
}
