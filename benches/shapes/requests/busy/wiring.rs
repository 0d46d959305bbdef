//! What each side of a comparison implements, and the step from a route's number to its types.

use super::graph::Pool;
use super::traffic::Request;
use super::turns::Turns;
use std::hint::black_box;

pub trait Wiring: Sync + 'static {
    type Turns: Turns;

    /// Wires the first `routes` routes, with warm singletons.
    fn build(routes: u8, pool: Pool) -> Self;

    /// Opens a scope, provides the user, awaits `Top<R>` and its handler, and awaits the close.
    fn route<const R: u8>(&self, request: Request) -> impl Future<Output = ()> + Send;
}

/// Evaluates `$body` with the constant `$R` equal to `$route`, which is below 32.
macro_rules! with_route {
    ($route:expr, |$R:ident| $body:expr) => {
        with_route!($route, $R, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15
            16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31)
    };
    ($route:expr, $R:ident, $body:expr, $($number:literal)*) => {
        match $route {
            $($number => {
                const $R: u8 = $number;
                $body
            })*
            _ => panic!("there are 32 routes"),
        }
    };
}
pub(crate) use with_route;

/// One type of future for every route, so that a request can reuse the storage of any other.
pub async fn serve(app: &impl Wiring, request: Request) {
    with_route!(request.route, |R| black_box(app).route::<R>(request).await);
}
