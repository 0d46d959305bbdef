//! The services, declared once for both kinds of pointer. Each arrow to a repository or to the
//! service goes through a trait:
//!
//! ```text
//! Handler(Service, Id) → Service(RepoA, RepoB, Config) → RepoA(Tx, Config), RepoB(Tx, User) → Tx(Pool)
//! ```

use super::polling::round_trip;
use slotwire::Outcome;
use std::cell::Cell;
use std::convert::Infallible;
use std::hint::black_box;
use std::ptr;

#[derive(PartialEq)]
pub struct Pool(u64);
#[derive(PartialEq)]
pub struct Config(u64);
#[derive(PartialEq)]
pub struct Id(u64);
#[derive(PartialEq)]
pub struct User(u64);
/// Never registered.
pub struct Cache;

pub const PRIMARY: Pool = Pool(1);
pub const REPLICA: Pool = Pool(2);
pub const CONFIG: Config = Config(3);
const INPUTS: (Id, User) = (Id(4), User(5));

#[inline]
pub fn inputs() -> (Id, User) {
    black_box(INPUTS)
}

/// Lets a check see that a service got what it should, without allocating.
pub trait Wired: Send + Sync {
    fn is_wired(&self) -> bool;
}

pub trait Rule: Send + Sync {
    /// Its place in the list, if it got the request's user.
    fn place(&self) -> Option<u8>;
}

thread_local! {
    // Per thread, so that the benchmark itself shares no cache line.
    static COMMITS: Cell<u64> = const { Cell::new(0) };
    static INSPECTIONS: Cell<u64> = const { Cell::new(0) };
}

/// The [`Work`](super::Work) of a request that is being checked.
pub fn inspect(service: &dyn Wired) {
    assert!(service.is_wired(), "a service got the wrong dependency");
    INSPECTIONS.set(INSPECTIONS.get() + 1);
}

/// Runs `count` requests whose work is [`inspect`], and checks that each did it and committed once.
pub fn run_checked(count: u64, request: &mut impl FnMut()) {
    let before = (INSPECTIONS.get(), COMMITS.get());
    (0..count).for_each(|_| request());
    assert_eq!(INSPECTIONS.get() - before.0, count, "requests that did their work");
    assert_eq!(COMMITS.get() - before.1, count, "transactions that were committed");
}

macro_rules! services {
    ($pointer:ident) => {
        pub struct Tx(pub $pointer<Pool>);
        pub struct SqlRepoA(pub $pointer<Tx>, pub $pointer<Config>);
        pub struct SqlRepoB(pub $pointer<Tx>, pub $pointer<User>);
        pub struct Orders(pub $pointer<dyn RepoA>, pub $pointer<dyn RepoB>, pub $pointer<Config>);
        pub struct Handler(pub $pointer<dyn Service>, pub $pointer<Id>);

        pub trait RepoA: Send + Sync {
            fn parts(&self) -> (&Tx, &Config);
        }

        pub trait RepoB: Send + Sync {
            fn parts(&self) -> (&Tx, &User);
        }

        pub trait Service: Wired {
            fn layers(&self) -> u8;
        }

        impl Tx {
            pub async fn begin(pool: $pointer<Pool>) -> Result<Self, Infallible> {
                round_trip().await;
                Ok(Self(pool))
            }

            pub fn end(&self, outcome: Outcome) {
                COMMITS.set(COMMITS.get() + u64::from(black_box(outcome) == Outcome::Success));
            }

            pub async fn end_async(&self, outcome: Outcome) {
                round_trip().await;
                self.end(outcome);
            }
        }

        impl RepoA for SqlRepoA {
            fn parts(&self) -> (&Tx, &Config) {
                (&self.0, &self.1)
            }
        }

        impl RepoB for SqlRepoB {
            fn parts(&self) -> (&Tx, &User) {
                (&self.0, &self.1)
            }
        }

        impl Service for Orders {
            fn layers(&self) -> u8 {
                1
            }
        }

        impl Wired for Orders {
            fn is_wired(&self) -> bool {
                let ((tx, config), (same_tx, user)) = (self.0.parts(), self.1.parts());
                let is_shared = ptr::eq(tx, same_tx) && ptr::eq(config, &*self.2);
                is_shared && *tx.0 == PRIMARY && *user == INPUTS.1
            }
        }

        impl Wired for Handler {
            fn is_wired(&self) -> bool {
                self.0.is_wired() && *self.1 == INPUTS.0
            }
        }

        /// The arguments of an invoked function.
        pub struct Call(pub $pointer<Handler>, pub $pointer<User>, pub $pointer<Config>);

        impl Wired for Call {
            fn is_wired(&self) -> bool {
                self.0.is_wired() && *self.1 == INPUTS.1 && *self.2 == CONFIG
            }
        }

        // The rest serve one mix each.

        pub struct Cursor(pub $pointer<Pool>);
        pub struct Report {
            pub handler: $pointer<Handler>,
            pub cursor: $pointer<Cursor>,
            pub user: Option<$pointer<User>>,
            pub cache: Option<$pointer<Cache>>,
        }

        impl Wired for Report {
            fn is_wired(&self) -> bool {
                let has_options = self.user.as_deref() == Some(&INPUTS.1) && self.cache.is_none();
                self.handler.is_wired() && *self.cursor.0 == REPLICA && has_options
            }
        }

        pub struct Limit<const PLACE: u8>(pub $pointer<User>);
        pub struct Checkout(pub $pointer<Handler>, pub Vec<$pointer<dyn Rule>>);

        impl<const PLACE: u8> Rule for Limit<PLACE> {
            fn place(&self) -> Option<u8> {
                (*self.0 == INPUTS.1).then_some(PLACE)
            }
        }

        impl Wired for Checkout {
            fn is_wired(&self) -> bool {
                self.0.is_wired() && self.1.iter().map(|rule| rule.place()).eq((0..3).map(Some))
            }
        }

        pub struct Query(pub $pointer<Pool>, pub $pointer<Id>);
        pub struct SharedQueries(pub $pointer<Handler>, pub $pointer<Query>, pub $pointer<Query>);
        pub struct OwnedQueries(pub $pointer<Handler>, pub Query, pub Query);

        impl Wired for Query {
            fn is_wired(&self) -> bool {
                *self.0 == PRIMARY && *self.1 == INPUTS.0
            }
        }

        impl Wired for SharedQueries {
            fn is_wired(&self) -> bool {
                let are_distinct = !ptr::eq(&*self.1, &*self.2);
                self.0.is_wired() && self.1.is_wired() && self.2.is_wired() && are_distinct
            }
        }

        impl Wired for OwnedQueries {
            fn is_wired(&self) -> bool {
                self.0.is_wired() && self.1.is_wired() && self.2.is_wired()
            }
        }

        /// A concrete type that can wrap itself, so that its decorator needs no box.
        pub enum Route {
            Bare($pointer<Handler>),
            Guarded($pointer<Route>, $pointer<User>),
        }

        impl Wired for Route {
            fn is_wired(&self) -> bool {
                let Self::Guarded(inner, user) = self else { return false };
                matches!(&**inner, Self::Bare(handler) if handler.is_wired()) && **user == INPUTS.1
            }
        }

        pub struct Audited(pub $pointer<dyn Service>, pub $pointer<User>);

        impl Service for Audited {
            fn layers(&self) -> u8 {
                self.0.layers() + 1
            }
        }

        impl Wired for Audited {
            fn is_wired(&self) -> bool {
                self.0.is_wired() && *self.1 == INPUTS.1
            }
        }

        pub struct AuditedHandler<'a>(pub &'a Handler);

        impl Wired for AuditedHandler<'_> {
            fn is_wired(&self) -> bool {
                self.0.is_wired() && self.0.0.layers() == 2
            }
        }

        pub struct Session(pub $pointer<User>);
        pub struct SignedIn(pub $pointer<Session>, pub $pointer<Handler>);

        impl Session {
            pub async fn load(user: $pointer<User>) -> Result<Self, Infallible> {
                round_trip().await;
                Ok(Self(user))
            }
        }

        impl Wired for SignedIn {
            fn is_wired(&self) -> bool {
                *self.0.0 == INPUTS.1 && self.1.is_wired()
            }
        }

        /// A list, a name, a decorator and a transient in one request.
        pub struct Page(
            pub $pointer<Checkout>,
            pub $pointer<Cursor>,
            pub $pointer<Route>,
            pub $pointer<Query>,
        );

        impl Wired for Page {
            fn is_wired(&self) -> bool {
                self.0.is_wired() && *self.1.0 == REPLICA && self.2.is_wired() && self.3.is_wired()
            }
        }
    };
}

pub mod with_dep {
    use super::*;
    use slotwire::Dep;

    services!(Dep);
}

pub mod with_arc {
    use super::*;
    use std::sync::Arc;

    services!(Arc);
}
