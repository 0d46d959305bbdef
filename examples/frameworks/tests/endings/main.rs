//! For each way in which a request can end, the outcome that finalizers hear and the answer that
//! the client gets agree, and the layer changes nothing else about the response.
//!
//! Each row of [`table`] runs over a loopback socket three times: without a layer, behind `new`,
//! and behind `transactional`.

mod client;
mod script;
mod servers;
mod table;

use client::Answer;
use script::Stage;
use slotwire::Outcome;
use std::time::Duration;
use table::{Heard, Row, Told};

/// Only turns a hang into a failure that names its row.
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Wire {
    AxumHttp1,
    AxumHttp2,
    ActixHttp1,
    ActixHttp2,
    Tonic,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Layer {
    Absent,
    New,
    Transactional,
}

async fn check_every_ending(wire: Wire) {
    for row in table::rows().into_iter().filter(|row| row.wires.contains(&wire)) {
        let checked = tokio::time::timeout(PATIENCE, check(wire, row)).await;
        checked.unwrap_or_else(|_| panic!("{}: it never ended", row.name));
    }
}

async fn check(wire: Wire, row: Row) {
    let without_layer = match row.told {
        Told::AsWithoutLayer { .. } => Some(run(wire, Layer::Absent, row).await.0),
        _ => None,
    };
    for (layer, expected) in [(Layer::New, row.new), (Layer::Transactional, row.transactional)] {
        let (answer, stage) = run(wire, layer, row).await;
        let context = format!("{} ({layer:?}): {answer:?}", row.name);
        if answer.is_success() {
            assert_eq!(stage.heard(), [Outcome::Success], "answered before the commit: {context}");
        }

        let heard = stage.settle().await;
        let is_expected = match expected {
            Heard::Only(outcome) => heard == [outcome],
            Heard::NoSuccess => matches!(heard[..], [Outcome::Failure | Outcome::Abandoned]),
        };
        assert!(is_expected, "heard {heard:?}, not {expected:?}: {context}");

        let is_right = match row.told {
            Told::AsWithoutLayer { success } => {
                assert_eq!(Some(&answer), without_layer.as_ref(), "{context}");
                answer.is_success() == success
            }
            Told::Text(text) => answer.is_success() && answer.has_text(text),
            Told::InternalError => answer.is_internal_error(),
            Told::Nothing => answer == Answer::Broken,
        };
        assert!(is_right, "expected {:?}: {context}", row.told);
    }
}

async fn run(wire: Wire, layer: Layer, row: Row) -> (Answer, Stage) {
    let stage = Stage::new(row);
    let address = servers::start(wire, layer, stage.clone()).await;
    (client::ask(wire, address, &stage).await, stage)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn axum_over_http_1() {
    check_every_ending(Wire::AxumHttp1).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn axum_over_http_2() {
    check_every_ending(Wire::AxumHttp2).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn actix_web_over_http_1() {
    check_every_ending(Wire::ActixHttp1).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn actix_web_over_http_2() {
    check_every_ending(Wire::ActixHttp2).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn tonic_over_grpc() {
    check_every_ending(Wire::Tonic).await;
}
