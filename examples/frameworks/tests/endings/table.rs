//! The endings. Over gRPC, a status of 400 or more stands for an error code, and data for a message.

use crate::Wire::{self, *};
use crate::script::Step::{self, *};
use slotwire::Outcome;

#[derive(Clone, Copy)]
pub struct Row {
    pub name: &'static str,
    pub wires: &'static [Wire],
    pub method: &'static str,
    pub client: Client,
    /// What the handler does between its first write and its response.
    pub handler: &'static [Step],
    pub status: u16,
    pub headers: &'static [(&'static str, &'static str)],
    pub body: Body,
    pub around: Around,
    pub commit_fails: bool,
    pub new: Heard,
    pub transactional: Heard,
    pub told: Told,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Client {
    Waits,
    Uploads,
    /// Closes the connection at the [`Cue`].
    HangsUp,
    HangsUpInUpload,
    /// Resets its HTTP/2 stream at the [`Cue`], and keeps the connection.
    CancelsInUpload,
}

#[derive(Clone, Copy)]
pub enum Body {
    InMemory(&'static str),
    Streamed(&'static [Step]),
    /// Knows its size, and makes its trailers later.
    WithTrailers(&'static str),
}

/// What stands between the layer and the handler.
#[derive(Clone, Copy, PartialEq)]
pub enum Around {
    Nothing,
    /// Drops the handler at the [`Cue`], and answers 408.
    Timeout,
    /// Layers of another container and then of the same one, which provide no inputs.
    MoreLayers,
}

#[derive(Clone, Copy, Debug)]
pub enum Heard {
    Only(Outcome),
    /// The server may drop the request first, or let it fail.
    NoSuccess,
}

#[derive(Clone, Copy, Debug)]
pub enum Told {
    /// The same status, headers, data and trailers.
    AsWithoutLayer {
        success: bool,
    },
    /// A success, where the server alone might never finish.
    Text(&'static str),
    InternalError,
    /// No complete response.
    Nothing,
}

const ALL: &[Wire] = &[AxumHttp1, AxumHttp2, ActixHttp1, ActixHttp2, Tonic];
const HTTP: &[Wire] = &[AxumHttp1, AxumHttp2, ActixHttp1, ActixHttp2];
const SUCCESS: Heard = Heard::Only(Outcome::Success);
const FAILURE: Heard = Heard::Only(Outcome::Failure);
const ABANDONED: Heard = Heard::Only(Outcome::Abandoned);
const SAME_FAILURE: Told = Told::AsWithoutLayer { success: false };
const TWO_CHUNKS: Body = Body::Streamed(&[Data("one"), Pause, Data("two")]);
const STAYS_OPEN: Body = Body::Streamed(&[Data("one"), Pause, Data("two"), Hang]);
const SIX_BYTES: &[(&str, &str)] = &[("content-length", "6")];

/// A plain success, which each row varies.
fn row(name: &'static str, wires: &'static [Wire]) -> Row {
    Row {
        name,
        wires,
        method: "POST",
        client: Client::Waits,
        handler: &[],
        status: 200,
        headers: &[],
        body: Body::InMemory("done"),
        around: Around::Nothing,
        commit_fails: false,
        new: SUCCESS,
        transactional: SUCCESS,
        told: Told::AsWithoutLayer { success: true },
    }
}

impl Row {
    fn ends(self, heard: Heard, told: Told) -> Self {
        Self { new: heard, transactional: heard, told, ..self }
    }

    fn cannot_commit(self, told: Told) -> Self {
        Self { commit_fails: true, told, ..self }
    }
}

pub fn rows() -> Vec<Row> {
    [in_memory(), streamed(), without_a_body(), with_trailers(), interrupted(), uploads()].concat()
}

fn in_memory() -> Vec<Row> {
    let refused = Row { status: 422, ..row("a deliberate 4xx", HTTP) }.ends(FAILURE, SAME_FAILURE);
    let nested = Row { around: Around::MoreLayers, ..row("nested layers", ALL) };
    vec![
        row("a response in memory", ALL),
        Row { method: "GET", ..row("a GET", HTTP) },
        Row { status: 303, headers: &[("location", "/next")], ..row("a redirect", HTTP) },
        Row { new: SUCCESS, ..refused },
        Row { name: "a gRPC error", wires: &[Tonic], ..refused },
        Row { status: 503, ..row("a 5xx", ALL) }.ends(FAILURE, SAME_FAILURE),
        row("a commit that fails", ALL).cannot_commit(Told::InternalError),
        Row { status: 503, commit_fails: true, ..row("a rollback that fails", ALL) }
            .ends(FAILURE, SAME_FAILURE),
        Row { headers: SIX_BYTES, ..row("too little in memory", &[AxumHttp1, AxumHttp2]) }
            .ends(FAILURE, Told::Nothing),
        nested,
        Row { name: "a stream through nested layers", body: TWO_CHUNKS, ..nested },
        Row { name: "a nested commit that fails", ..nested }.cannot_commit(Told::InternalError),
    ]
}

fn streamed() -> Vec<Row> {
    let stream = |name, wires| Row { body: TWO_CHUNKS, ..row(name, wires) };
    let sized = |name| Row { headers: SIX_BYTES, ..stream(name, HTTP) };
    let torn = Body::Streamed(&[Data("one"), Pause, Error]);
    vec![
        stream("a stream", ALL),
        Row { body: Body::Streamed(&[Pause]), ..row("an empty stream", ALL) },
        Row { status: 502, ..stream("a streamed 5xx", HTTP) }.ends(FAILURE, SAME_FAILURE),
        Row { body: torn, ..row("an error in mid-stream", ALL) }.ends(FAILURE, SAME_FAILURE),
        stream("a stream whose commit fails", HTTP).cannot_commit(Told::Nothing),
        stream("messages whose commit fails", &[Tonic]).cannot_commit(Told::InternalError),
        sized("a stream of declared length"),
        sized("a declared length whose commit fails").cannot_commit(Told::Nothing),
        Row { body: STAYS_OPEN, ..sized("a stream that reaches its length and stays open") }
            .ends(SUCCESS, Told::Text("onetwo")),
        Row { body: STAYS_OPEN, ..sized("an open stream whose commit fails") }
            .cannot_commit(Told::Nothing),
        Row { headers: &[("content-length", "9")], ..sized("a stream that is too short") }
            .ends(FAILURE, Told::Nothing),
        Row { headers: &[("content-length", "4")], ..sized("a stream that is too long") }
            .ends(FAILURE, Told::Nothing),
    ]
}

/// The handler makes a stream, but the head is the whole answer.
fn without_a_body() -> Vec<Row> {
    let head = |name| Row { method: "HEAD", body: TWO_CHUNKS, ..row(name, HTTP) };
    let unread = |name, wires| Row { body: Body::Streamed(&[Hang]), ..row(name, wires) };
    let upgrade = Row {
        method: "GET",
        status: 101,
        headers: &[("connection", "upgrade"), ("upgrade", "chat")],
        body: STAYS_OPEN,
        ..row("an upgrade", &[AxumHttp1, ActixHttp1])
    };
    vec![
        head("HEAD on a stream"),
        Row { headers: SIX_BYTES, ..head("HEAD on a stream of declared length") },
        Row { body: Body::InMemory("done"), ..head("HEAD on a response in memory") },
        head("HEAD whose commit fails").cannot_commit(Told::InternalError),
        upgrade,
        Row { name: "an upgrade whose commit fails", ..upgrade }.cannot_commit(Told::InternalError),
        Row { method: "CONNECT", ..unread("a tunnel", &[AxumHttp1]) },
        Row { status: 204, body: Body::Streamed(&[Pause]), ..row("a streamed 204", HTTP) },
        Row { status: 304, body: Body::Streamed(&[Pause]), ..row("a streamed 304", HTTP) },
        Row { headers: &[("content-length", "0")], ..unread("an open stream of no length", HTTP) }
            .ends(SUCCESS, Told::Text("")),
    ]
}

/// actix-web has none.
fn with_trailers() -> Vec<Row> {
    let late = |name, headers, steps| Row {
        headers,
        body: Body::Streamed(steps),
        ..row(name, &[AxumHttp1, AxumHttp2])
    };
    let sized = |name, text| Row { body: Body::WithTrailers(text), ..late(name, &[], &[]) };
    const ANNOUNCED: (&str, &str) = ("trailer", "checksum");
    const EMPTY: (&str, &str) = ("content-length", "0");
    vec![
        late("trailers after a stream", &[ANNOUNCED], &[Data("one"), Pause, Trailers]),
        late("only trailers", &[ANNOUNCED], &[Pause, Trailers]),
        late("trailers after a declared length of 0", &[EMPTY], &[Trailers]),
        late("late trailers after a declared length of 0", &[EMPTY, ANNOUNCED], &[Pause, Trailers]),
        late(
            "late trailers after a declared length",
            &[("content-length", "3"), ANNOUNCED],
            &[Data("one"), Pause, Trailers],
        ),
        sized("an empty body with trailers", ""),
        sized("a body in memory with trailers", "done"),
        sized("trailers whose commit fails", "done").cannot_commit(Told::Nothing),
    ]
}

fn interrupted() -> Vec<Row> {
    let stuck = |name, wires| Row { handler: &[Cue, Hang], ..row(name, wires) };
    let notices = &[AxumHttp1, AxumHttp2, ActixHttp1, Tonic];
    let left = |row| Row { client: Client::HangsUp, ..row }.ends(ABANDONED, Told::Nothing);
    let panics = Body::Streamed(&[Data("one"), Pause, Panic]);
    vec![
        Row { around: Around::Timeout, ..stuck("a timeout inside the layer", ALL) }
            .ends(FAILURE, SAME_FAILURE),
        Row { handler: &[Panic], ..row("a panic", ALL) }.ends(ABANDONED, Told::Nothing),
        Row { body: panics, ..row("a panic in mid-stream", ALL) }.ends(ABANDONED, Told::Nothing),
        Row { handler: &[CloseContainer], ..row("a shutdown that does not wait", ALL) }
            .ends(ABANDONED, Told::InternalError),
        left(stuck("a hang-up before the response", notices)),
        left(Row {
            body: Body::Streamed(&[Data("one"), Cue, Hang]),
            ..row("a hang-up in mid-stream", notices)
        }),
        left(Row {
            handler: &[Cue, AwaitHangUp],
            ..row("a hang-up that actix-web hides", &[ActixHttp2])
        })
        .ends(SUCCESS, Told::Nothing),
    ]
}

fn uploads() -> Vec<Row> {
    let reads = |name, wires| Row { handler: &[Cue, ReadUpload], ..row(name, wires) };
    let in_stream = Body::Streamed(&[Data("one"), Pause, Cue, ReadUpload]);
    let endings = [
        Row { status: 400, ..reads("a broken upload, answered with a 400", HTTP) },
        reads("a broken upload that the handler ignores", HTTP),
        Row { around: Around::MoreLayers, ..reads("a broken upload through nested layers", HTTP) },
        Row { body: in_stream, ..row("an upload that breaks in mid-response", HTTP) },
    ];
    let mut rows = vec![Row { client: Client::Uploads, ..reads("a whole upload", ALL) }];
    for ending in endings {
        let broken =
            |client, wires| Row { client, wires, ..ending }.ends(Heard::NoSuccess, Told::Nothing);
        rows.extend([
            broken(Client::HangsUpInUpload, &[AxumHttp2, ActixHttp1, ActixHttp2, Tonic]),
            broken(Client::CancelsInUpload, &[AxumHttp2, ActixHttp2, Tonic]),
            // The one ending that `new` cannot see.
            Row { new: SUCCESS, ..broken(Client::HangsUpInUpload, &[AxumHttp1]) },
        ]);
    }
    rows
}
