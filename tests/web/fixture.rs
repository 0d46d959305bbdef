//! A container with a transaction whose end the tests can see.

use axum::Router;
use axum::body::{Body, to_bytes};
use bytes::Bytes;
use futures_lite::future::{pending, yield_now};
use http::{Request, Response, StatusCode};
use http_body::{Body as _, Frame, SizeHint};
use slotwire::tower::ScopeLayer;
use slotwire::{Container, Dep, Name, Outcome};
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use tokio::sync::{mpsc, watch};
use tower_service::Service;

pub struct Tx;
pub struct User(pub String);
pub struct Unregistered;
/// Its constructor fails.
pub struct Broken;

pub struct Motto;

impl Name for Motto {
    const NAME: &'static str = "motto";
}

/// What the finalizer of `Tx` does after it has recorded the outcome.
#[derive(Clone, Copy)]
pub enum Finalizer {
    Works,
    Fails,
    Hangs,
}

pub struct Fixture {
    pub container: Container,
    outcomes: watch::Receiver<Vec<Outcome>>,
    errors: Arc<Mutex<Vec<String>>>,
}

impl Fixture {
    pub fn new(finalizer: Finalizer) -> Self {
        let (record, outcomes) = watch::channel(Vec::new());
        let errors = Arc::<Mutex<Vec<String>>>::default();
        let reported = errors.clone();

        let mut services = Container::builder();
        services.on_error(move |error| reported.lock().unwrap().push(error.to_string()));
        services.input::<User>();
        services.value(String::from("festina lente")).named(Motto::NAME);
        services.try_scoped(|| Err::<Broken, _>("the password is hunter2"));
        services.async_scoped(|| async { io::Result::Ok(Tx) }).async_finalizer_with(
            move |_: Dep<Tx>, ending| {
                let record = record.clone();
                async move {
                    yield_now().await;
                    record.send_modify(|outcomes| outcomes.push(ending.outcome()));
                    match finalizer {
                        Finalizer::Works => Ok(()),
                        Finalizer::Fails => Err("the disk is full"),
                        Finalizer::Hangs => pending().await,
                    }
                }
            },
        );
        Self { container: services.build().unwrap(), outcomes, errors }
    }

    pub fn layer(&self) -> ScopeLayer {
        ScopeLayer::new(self.container.clone())
    }

    /// The outcomes that finalizers have seen so far.
    pub fn outcomes(&self) -> Vec<Outcome> {
        self.outcomes.borrow().clone()
    }

    /// Waits for a finalizer that runs on the spawner.
    pub async fn eventual_outcomes(&self) -> Vec<Outcome> {
        self.outcomes.clone().wait_for(|outcomes| !outcomes.is_empty()).await.unwrap().clone()
    }

    pub fn errors(&self) -> Vec<String> {
        self.errors.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn assert_reported_once(&self, part: &str) {
        let errors = self.errors();
        assert!(matches!(&errors[..], [only] if only.contains(part)), "{errors:?}");
    }
}

pub fn call(mut router: Router) -> impl Future<Output = Response<Body>> + Send {
    let response = router.call(Request::new(Body::empty()));
    async { response.await.unwrap() }
}

pub async fn status_and_text(response: Response<Body>) -> (StatusCode, String) {
    let (head, body) = response.into_parts();
    (head.status, String::from_utf8(to_bytes(body, usize::MAX).await.unwrap().into()).unwrap())
}

pub async fn next_frame(body: &mut Body) -> Option<Result<Frame<Bytes>, axum::Error>> {
    poll_fn(|cx| Pin::new(&mut *body).poll_frame(cx)).await
}

pub async fn next_data(body: &mut Body) -> Bytes {
    next_frame(body).await.unwrap().unwrap().into_data().unwrap()
}

pub type Script = Vec<io::Result<Frame<Bytes>>>;

pub fn data(text: &'static str) -> io::Result<Frame<Bytes>> {
    Ok(Frame::data(text.into()))
}

/// A body that yields what it is sent, and ends when the sender is dropped.
pub struct Piped {
    frames: mpsc::UnboundedReceiver<io::Result<Frame<Bytes>>>,
    size: Option<u64>,
}

impl Piped {
    pub fn new(size: Option<u64>) -> (mpsc::UnboundedSender<io::Result<Frame<Bytes>>>, Self) {
        let (sender, frames) = mpsc::unbounded_channel();
        (sender, Self { frames, size })
    }

    pub fn of(script: Script, size: Option<u64>) -> Self {
        let (sender, body) = Self::new(size);
        script.into_iter().for_each(|frame| sender.send(frame).unwrap());
        body
    }
}

impl http_body::Body for Piped {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        self.frames.poll_recv(cx)
    }

    fn size_hint(&self) -> SizeHint {
        self.size.map(SizeHint::with_exact).unwrap_or_default()
    }
}

/// Calls a handler that opens a transaction and answers `response`.
pub async fn answer(
    layer: ScopeLayer,
    response: impl axum::response::IntoResponse,
) -> Response<Body> {
    let response = Arc::new(Mutex::new(Some(response.into_response())));
    let handler = move |_: Dep<Tx>| async move { response.lock().unwrap().take().unwrap() };
    call(Router::new().route("/", axum::routing::get(handler)).layer(layer)).await
}
