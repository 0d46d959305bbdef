//! Any sequence of operations on a generated graph, whose constructors and finalizers fail, panic,
//! await and close scopes. It runs on one thread: interleavings come from half-polled futures.

mod blueprint;
mod driver;
mod instance;
mod model;
mod question;
mod services;
mod tasks;
mod world;

use crate::choices::Choices;
use driver::Driver;
pub use model::Tally;
use slotwire::Container;
use std::sync::Arc;
use world::{Tag, Tracked, World, lock};

/// Runs one sequence, then lets go of everything and looks for leaks.
pub fn check(bytes: &[u8]) -> Tally {
    let mut choices = Choices(bytes);
    let has_spawner = !choices.one_in(3);
    let world = World::new(blueprint::generate(&mut choices).into(), has_spawner);
    let container = Tracked::container(&world, build(&world, has_spawner));
    Driver::new(container, choices).run();
    assert_eq!(Arc::strong_count(&world), 1, "a constructor or hook has leaked");
    world.model().tally
}

fn build(world: &Arc<World>, has_spawner: bool) -> Container {
    let mut builder = Container::builder();
    builder.input::<Tag>();
    for kind in &services::KINDS {
        (kind.register)(&mut builder, world);
    }
    let listener = world.clone();
    builder.on_error(move |error| listener.model().hook_called(error));
    if has_spawner {
        let world = world.clone();
        builder.spawner(move |task| lock(&world.spawned).push(task));
    }
    builder.build().unwrap_or_else(|error| panic!("{error}\nin {:#?}", world.specs))
}
