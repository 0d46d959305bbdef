//! What `package.sh` builds outside the checkout, as a user would.

use slotwire::{Container, Dep, Dispose, Ending, Outcome, Service};
use std::sync::atomic::{AtomicU32, Ordering};

#[derive(Service)]
#[service(singleton)]
struct Commits(#[service(default)] AtomicU32);

#[derive(Service)]
#[service(scoped)]
struct Tx(Dep<Commits>);

impl Dispose for Tx {
    fn dispose(&self, ending: Ending) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        self.0.0.fetch_add(u32::from(ending.outcome() == Outcome::Success), Ordering::Relaxed);
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut services = Container::builder();
    services.add::<Commits>();
    services.add::<Tx>();
    let container = services.build()?;

    let scope = container.scope();
    scope.get::<Tx>()?;
    scope.close()?;
    assert_eq!(container.get::<Commits>()?.0.load(Ordering::Relaxed), 1);
    Ok(container.close()?)
}
