//! What is compared with what, and the targets.

use crate::requests::busy::server::{self, Load};
use crate::requests::busy::{by_hand::ByHand, injected::Injected};
use crate::requests::graph::{Wired, inspect, run_checked};
use crate::requests::{by_hand, injected};
use crate::support::allocator::is_mimalloc;
use crate::support::paired::{Batch, time};
use crate::{basics, concurrent, servers};
use Allocations::{AsBaseline, AtMost};
use std::hint::black_box;

const REQUESTS: u64 = 4_000;
/// The ratio that any mix of features should stay within.
const MIX: f64 = 1.5;

pub struct Row {
    pub name: &'static str,
    pub against: &'static str,
    /// Set up slotwire's side, and the baseline.
    pub sides: [fn() -> Batch<'static>; 2],
    /// Panics unless both sides wire and finalize as they should.
    pub check: Option<fn()>,
    pub batch_size: u64,
    pub target: Option<Target>,
}

pub struct Target {
    pub ratio: f64,
    pub allocations: Allocations,
}

pub enum Allocations {
    AtMost(u8),
    AsBaseline,
}

fn batch(mut operation: impl FnMut() + 'static) -> Batch<'static> {
    Box::new(move |count| time(count, &mut operation))
}

/// The work of a request that is being timed.
#[inline]
fn consume(service: &dyn Wired) {
    black_box(service);
}

/// Requests in flight end in waves, so only whole waves add up, and only after the first.
fn check(mut request: impl FnMut()) {
    (0..concurrent::IN_FLIGHT).for_each(|_| request());
    run_checked(concurrent::IN_FLIGHT, &mut request);
}

macro_rules! shape {
    ($name:literal, $both:ident, $ratio:expr, $allocations:expr) => {
        shape!($name, injected::$both, by_hand::$both, $ratio, $allocations)
    };
    ($name:literal, $injected:path, $by_hand:path, $ratio:expr, $allocations:expr) => {
        Row {
            name: $name,
            against: "by hand",
            sides: [|| batch($injected(consume)), || batch($by_hand(consume))],
            check: Some(|| {
                check($injected(inspect));
                check($by_hand(inspect));
            }),
            batch_size: REQUESTS,
            target: Some(Target { ratio: $ratio, allocations: $allocations }),
        }
    };
}

/// A row with no target, for comparing one revision with another.
macro_rules! basic {
    ($name:literal, $operation:expr, $against:literal, $baseline:expr, $batch_size:expr) => {
        Row {
            name: $name,
            against: $against,
            sides: [|| batch($operation), || batch($baseline)],
            check: None,
            batch_size: $batch_size,
            target: None,
        }
    };
}

macro_rules! busy {
    ($routes:literal x $in_flight:literal, $with_system:literal, $with_mimalloc:literal) => {{
        const LOAD: Load = Load { routes: $routes, in_flight: $in_flight };
        let ratio = if is_mimalloc() { $with_mimalloc } else { $with_system };
        Row {
            name: concat!("busy_", $routes, "x", $in_flight),
            against: "by hand",
            sides: [
                || servers::one_thread::<Injected>(LOAD),
                || servers::one_thread::<ByHand>(LOAD),
            ],
            check: Some(|| {
                server::check::<Injected>(LOAD);
                server::check::<ByHand>(LOAD);
            }),
            // Long enough to win the cache back from the other side.
            batch_size: REQUESTS.max(4 * $in_flight),
            target: Some(Target { ratio, allocations: AtMost(0) }),
        }
    }};
}

pub fn all() -> impl Iterator<Item = Row> {
    [busy_server(), shapes(), mixes(), basic_operations()].into_iter().flatten()
}

fn busy_server() -> Vec<Row> {
    use servers::{check_on_tokio, container_each, on_tokio, one_container};
    vec![
        busy!(1 x 1, 1.35, 1.6),
        busy!(32 x 64, 1.35, 1.75),
        busy!(32 x 1000, 1.35, 1.75),
        busy!(32 x 10000, 2.0, 3.0),
        Row {
            check: Some(|| server::check::<Injected>(Load::TYPICAL)),
            ..two_threads("busy_two_threads", [one_container, container_each])
        },
        Row {
            name: "busy_tokio",
            against: "by hand",
            sides: [on_tokio::<Injected>, on_tokio::<ByHand>],
            check: Some(|| {
                check_on_tokio::<Injected>();
                check_on_tokio::<ByHand>();
            }),
            // Long enough to hide the spawning of the tasks.
            batch_size: 10 * REQUESTS,
            target: None,
        },
    ]
}

fn two_threads(name: &'static str, sides: [fn() -> Batch<'static>; 2]) -> Row {
    Row {
        name,
        against: "a container each",
        sides,
        check: None,
        // Long enough that the threads overlap for nearly all of it.
        batch_size: 10 * REQUESTS,
        target: Some(Target { ratio: 1.1, allocations: AtMost(0) }),
    }
}

fn shapes() -> Vec<Row> {
    vec![
        shape!("async", asynchronous, 1.35, AtMost(0)),
        shape!("traits", traits, 1.0, AtMost(0)),
        Row {
            target: Some(Target { ratio: 0.75, allocations: AtMost(0) }),
            ..basic!(
                "plain",
                basics::request(false),
                "by hand",
                basics::request_by_hand(),
                REQUESTS
            )
        },
        shape!("invoke", invoke, 1.35, AtMost(0)),
        // By hand there are no scopes to nest and nothing to defer, so these three are `traits`.
        shape!("child", injected::child, by_hand::traits, 1.5, AtMost(0)),
        shape!("lazy", injected::lazy, by_hand::traits, 1.5, AtMost(0)),
        shape!("arcs", injected::arcs, by_hand::traits, 1.75, AsBaseline),
        #[cfg(feature = "axum")]
        shape!("axum", crate::routers::injected, crate::routers::by_hand, 1.25, AsBaseline),
    ]
}

fn mixes() -> Vec<Row> {
    use concurrent::{container_each, in_flight_by_hand, in_flight_injected, one_container};
    vec![
        shape!("child_kept_inputs", injected::child, by_hand::kept_inputs, MIX, AtMost(0)),
        shape!("names", names, MIX, AtMost(0)),
        // The `Vec`.
        shape!("list", list, MIX, AtMost(1)),
        shape!("transients_by_dep", transients_by_dep, MIX, AtMost(0)),
        shape!("transients_by_value", transients_by_value, MIX, AtMost(0)),
        shape!("decorator", decorator, MIX, AtMost(0)),
        // The `Arc` that the decorator itself returns.
        shape!("trait_decorator", trait_decorator, MIX, AtMost(1)),
        shape!("two_awaits", two_awaits, MIX, AtMost(0)),
        shape!("join", join, MIX, AtMost(0)),
        shape!("join_on_one_tx", join_on_one_tx, MIX, AtMost(0)),
        // The list's `Vec`.
        shape!("combined", combined, MIX, AtMost(1)),
        shape!("invoke_async", invoke_async, MIX, AtMost(0)),
        shape!("several_gets", several_gets, MIX, AtMost(0)),
        shape!("in_flight", in_flight_injected, in_flight_by_hand, MIX, AtMost(0)),
        Row {
            check: Some(|| _ = one_container(inspect)(REQUESTS)),
            ..two_threads("two_threads", [|| one_container(consume), || container_each(consume)])
        },
    ]
}

fn basic_operations() -> Vec<Row> {
    use basics::*;
    // Enough to hide the reading of the clock.
    const MANY: u64 = 100_000;
    vec![
        basic!("get_singleton", get_singleton(false), "`TypeId` map", get_from_map(), MANY),
        basic!("get_scoped", get_scoped(), "`TypeId` map", get_from_map(), MANY),
        basic!("get_swappable", get_singleton(true), "`TypeId` map", get_from_map(), MANY),
        basic!("handle", get_from_handle(), "`Cache::load`", load_from_cache(), MANY),
        basic!("empty_scope", empty_scope(), "one `Arc`", one_arc(), MANY),
        basic!("create", create(), "by hand", create_by_hand(), MANY),
        basic!("create_at_root", create_at_root(), "by hand", create_by_hand(), MANY),
        basic!("plain_swappable", request(true), "by hand", request_by_hand(), REQUESTS),
        basic!("build", build(), "20 boxes into a map", fill_map(), 200),
    ]
}
