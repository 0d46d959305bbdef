//! The services, declared once for both kinds of pointer. Each route has eight types of its own,
//! which share `Tx(Pool)`, the singleton `Config` and the input `User`:
//!
//! ```text
//! A(Tx, Config)   B(Tx, User)   C(Tx, Config)   D(A, B)
//! E(C, Config)    F(D, E)       G(B, Config)    Top(F, G)
//! ```

use super::audit::Audit;
use super::polling::round_trip;
use super::traffic::Request;
use std::hint::black_box;
use std::ptr;
use std::sync::Arc;

/// With an audit, each request is checked. A flag and not a type, so that the code which is
/// checked is the code which is timed.
#[derive(Clone, Default)]
pub struct Pool(pub Option<Arc<Audit>>);
pub struct Config(u64);
pub struct User(pub u32);

pub const CONFIG: Config = Config(3);

macro_rules! services {
    ($pointer:ident) => {
        pub struct Tx(pub $pointer<Pool>);
        pub struct A<const R: u8>(pub $pointer<Tx>, pub $pointer<Config>);
        pub struct B<const R: u8>(pub $pointer<Tx>, pub $pointer<User>);
        pub struct C<const R: u8>(pub $pointer<Tx>, pub $pointer<Config>);
        pub struct D<const R: u8>(pub $pointer<A<R>>, pub $pointer<B<R>>);
        pub struct E<const R: u8>(pub $pointer<C<R>>, pub $pointer<Config>);
        pub struct F<const R: u8>(pub $pointer<D<R>>, pub $pointer<E<R>>);
        pub struct G<const R: u8>(pub $pointer<B<R>>, pub $pointer<Config>);
        pub struct Top<const R: u8>(pub $pointer<F<R>>, pub $pointer<G<R>>);

        impl Tx {
            pub async fn begin(pool: $pointer<Pool>) -> Self {
                round_trip().await;
                if let Some(audit) = &pool.0 {
                    audit.begin();
                }
                Self(pool)
            }

            pub async fn end(&self, commits: bool) {
                round_trip().await;
                if let (true, Some(audit)) = (black_box(commits), &self.0.0) {
                    audit.commit();
                }
            }
        }

        impl<const R: u8> Top<R> {
            /// The route's handler, which returns `Pending` once.
            pub async fn handle(&self, request: Request) {
                black_box(self);
                round_trip().await;
                if request.is_checked {
                    self.check(request);
                }
            }

            #[cold]
            fn check(&self, request: Request) {
                let Self(f, g) = self;
                let (F(d, e), G(b, config)) = (&**f, &**g);
                let (D(a, same_b), c, tx) = (&**d, &e.0, &*b.0);
                let is_config = |other: &Config| ptr::eq(other, &**config) && other.0 == CONFIG.0;
                assert_eq!((R, b.1.0), (request.route, request.user), "the route and the user");
                assert!(ptr::eq(&**b, &**same_b), "a request has one `B`");
                assert!(ptr::eq(tx, &*a.0) && ptr::eq(tx, &*c.0), "a request has one `Tx`");
                assert!(is_config(&a.1) && is_config(&c.1) && is_config(&e.1), "one `Config`");
                tx.0.0.as_ref().expect("a checked request has an audit").handle();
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

    services!(Arc);
}
