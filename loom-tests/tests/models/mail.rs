//! What one closer has to tell another: a child's failure, or a deadline.

use crate::support::*;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

#[test]
fn a_parent_does_not_commit_if_the_child_fails_under_another_closer() {
    model(Preemptions(1), || {
        let heard = Arc::new(OnceLock::new());
        let container = container(|services| {
            let heard = heard.clone();
            services.scoped(Base::new).finalizer_with(move |base, ending| {
                base.finalize();
                heard.set(ending.outcome()).unwrap();
            });
            services.async_scoped(Top::new_async).finalizer(|top| {
                top.finalize();
                Err("the child fails")
            });
        });
        let parent = container.scope();
        parent.get::<Base>().unwrap();
        let child = parent.child();
        let mut building = Box::pin(child.get_async::<Top>());
        assert!(poll_once(building.as_mut()).is_pending());
        // This parks both closes, for whoever ends the constructor.
        parent.clone().close().unwrap();
        let (_, closed) = race(|| block_on(building).is_ok(), || block_on(container.close_async()));
        assert_eq!(finalized(), ["Top", "Base"]);
        assert_ne!(heard.get(), Some(&Outcome::Success));
        assert!(!reported().is_empty() || closed.is_err());
    });
}

#[test]
fn a_deadline_that_is_posted_to_a_closing_child_loses_no_finalizer() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.scoped(Top::new).finalizer(Top::finalize);
        });
        let parent = container.scope();
        let child = parent.child();
        child.get::<Top>().unwrap();
        // Nothing waits, so no alarm is set.
        let deadline = Instant::now() + Duration::from_secs(3600);
        let ending = Ending::new(Outcome::Success).with_deadline(deadline);
        race(|| child.close().unwrap(), || parent.close_with(ending).unwrap());
        assert_eq!(finalized(), ["Top"]);
    });
}
