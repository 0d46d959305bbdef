//! What a handler and its stream do, whatever the framework, and what the finalizer hears.

use crate::table::Row;
use axum::body::Bytes;
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use futures_util::{Stream, StreamExt, stream};
use hyper::body::Frame;
use slotwire::{Container, Dep, Outcome, Scope};
use std::future::pending;
use std::io;
use tokio::sync::watch;
use tokio::task::yield_now;

#[derive(Clone, Copy)]
pub enum Step {
    Data(&'static str),
    Trailers,
    Error,
    /// Is pending once.
    Pause,
    Hang,
    Panic,
    /// Tells the client, or the timeout, to act.
    Cue,
    /// Reads the request's body to its end, and ignores an error.
    ReadUpload,
    AwaitHangUp,
    CloseContainer,
}

/// An input of the outermost layer.
pub struct Caller;
struct Tx;

/// Something that happens once, and can be awaited.
#[derive(Clone, Default)]
pub struct Event(watch::Sender<bool>);

impl Event {
    pub fn set(&self) {
        self.0.send_replace(true);
    }

    pub async fn wait(&self) {
        self.0.subscribe().wait_for(|&is_set| is_set).await.unwrap();
    }
}

/// One run of one row.
#[derive(Clone)]
pub struct Stage {
    pub row: Row,
    pub container: Container,
    pub cue: Event,
    pub hung_up: Event,
    /// Stops the server, and closes a connection that the client has kept.
    pub over: Event,
    heard: watch::Sender<Vec<Outcome>>,
}

impl Stage {
    pub fn new(row: Row) -> Self {
        let heard = watch::Sender::<Vec<Outcome>>::default();
        let record = heard.clone();
        let mut services = Container::builder();
        services.on_error(|_| {});
        // The test's runtime, because a server's own may be stopping.
        let runtime = tokio::runtime::Handle::current();
        services.spawner(move |task| drop(runtime.spawn(task)));
        services.input::<Caller>();
        services.scoped(|_: Dep<Caller>| Tx).async_finalizer_with(move |_: Dep<Tx>, ending| {
            let record = record.clone();
            async move {
                yield_now().await;
                record.send_modify(|heard| heard.push(ending.outcome()));
                if row.commit_fails { Err("the disk is full") } else { Ok(()) }
            }
        });
        let (cue, hung_up, over) = Default::default();
        Self { row, container: services.build().unwrap(), cue, hung_up, over, heard }
    }

    pub fn heard(&self) -> Vec<Outcome> {
        self.heard.borrow().clone()
    }

    /// Waits for the finalizer, and ends the run.
    pub async fn settle(self) -> Vec<Outcome> {
        self.heard.subscribe().wait_for(|heard| !heard.is_empty()).await.unwrap();
        self.over.set();
        self.heard()
    }

    /// Begins a transaction if there is a layer, then takes the handler's steps.
    pub async fn handle(
        &self,
        scope: Option<Scope>,
        upload: &mut (impl Stream<Item = bool> + Unpin),
    ) {
        if let Some(scope) = scope {
            scope.resolve::<Tx>().unwrap();
        }
        for &step in self.row.handler {
            self.take(step, upload).await;
        }
    }

    /// `upload` yields whether each chunk arrived.
    pub fn stream<U: Stream<Item = bool> + Unpin>(
        self,
        steps: &'static [Step],
        upload: U,
    ) -> impl Stream<Item = io::Result<Frame<Bytes>>> + Unpin {
        let state = (self, steps.iter(), upload);
        Box::pin(stream::unfold(state, async |(stage, mut steps, mut upload)| {
            loop {
                if let Some(frame) = stage.take(*steps.next()?, &mut upload).await {
                    return Some((frame, (stage, steps, upload)));
                }
            }
        }))
    }

    async fn take(
        &self,
        step: Step,
        upload: &mut (impl Stream<Item = bool> + Unpin),
    ) -> Option<io::Result<Frame<Bytes>>> {
        match step {
            Step::Data(text) => return Some(Ok(Frame::data(text.into()))),
            Step::Trailers => return Some(Ok(Frame::trailers(trailers()))),
            Step::Error => return Some(Err(io::Error::other("torn"))),
            Step::Pause => yield_now().await,
            Step::Hang => pending().await,
            Step::Panic => std::panic::resume_unwind(Box::new("on purpose")),
            Step::Cue => self.cue.set(),
            Step::ReadUpload => while upload.next().await == Some(true) {},
            Step::AwaitHangUp => self.hung_up.wait().await,
            Step::CloseContainer => {
                self.container.clone().close_async_with(Outcome::Success).await.unwrap();
            }
        }
        None
    }

    /// A timeout layer with no clock: yields `None`, and drops `handler`, at the cue.
    pub async fn until_cue<T>(self, handler: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            response = handler => Some(response),
            () = self.cue.wait() => None,
        }
    }
}

pub fn trailers() -> HeaderMap {
    HeaderMap::from_iter([(HeaderName::from_static("checksum"), HeaderValue::from_static("7"))])
}
