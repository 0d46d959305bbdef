//! A row's handler, served by each framework.

use crate::script::{Caller, Stage, trailers};
use crate::table::{Around, Body, Client};
use crate::{Layer, Wire};
use actix_web::HttpMessage as _;
use axum::Router;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use frameworks::grpc::recorder_server::{Recorder, RecorderServer};
use frameworks::grpc::{Entry, Receipt};
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use http_body_util::{BodyExt, Full, StreamBody};
use slotwire::actix::ScopeMiddleware;
use slotwire::tower::ScopeLayer;
use slotwire::{Container, Scope};
use std::net::SocketAddr;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::task::{block_in_place, yield_now};
use tonic::transport::server::{Server, TcpIncoming};
use tonic::{Status, Streaming};

pub async fn start(wire: Wire, layer: Layer, stage: Stage) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    match wire {
        Wire::AxumHttp1 | Wire::AxumHttp2 => serve_axum(listener, layer, stage),
        Wire::ActixHttp1 | Wire::ActixHttp2 => serve_actix(listener, layer, stage),
        Wire::Tonic => serve_tonic(listener, layer, stage),
    }
    address
}

fn another_container() -> Container {
    Container::builder().build().unwrap()
}

/// Adds what the row puts between the layer and the handler.
fn surround(router: Router, layer: Layer, stage: &Stage) -> Router {
    let stage = stage.clone();
    match stage.row.around {
        Around::Timeout => router.layer(from_fn(move |request: Request, next: Next| {
            let response = stage.clone().until_cue(next.run(request));
            async { response.await.unwrap_or_else(|| StatusCode::REQUEST_TIMEOUT.into_response()) }
        })),
        Around::MoreLayers if layer != Layer::Absent => router
            .layer(ScopeLayer::new(stage.container))
            .layer(ScopeLayer::new(another_container())),
        _ => router,
    }
}

/// Expands `$serve` once per layer, because each has a type of its own.
macro_rules! behind {
    ($layer:expr, $stage:expr, |$scopes:ident| $serve:expr) => {
        match $layer {
            Layer::Absent => {
                let $scopes = axum::Extension(());
                $serve
            }
            Layer::New => {
                let $scopes = ScopeLayer::new($stage.container.clone())
                    .inputs(|_, scope| Ok(scope.provide(Caller)?));
                $serve
            }
            Layer::Transactional => {
                let $scopes = ScopeLayer::transactional($stage.container.clone())
                    .inputs(|_, scope| Ok(scope.provide(Caller)?));
                $serve
            }
        }
    };
}

fn serve_axum(listener: TcpListener, layer: Layer, stage: Stage) {
    let handler = {
        let stage = stage.clone();
        move |request| axum_handler(stage, request)
    };
    let router = surround(Router::new().fallback(handler), layer, &stage);
    let router = behind!(layer, stage, |scopes| router.layer(scopes));
    let server = axum::serve(listener, router);
    tokio::spawn(
        server.with_graceful_shutdown(async move { stage.over.wait().await }).into_future(),
    );
}

async fn axum_handler(stage: Stage, request: Request) -> Response {
    let (row, scope) = (stage.row, request.extensions().get::<Scope>().cloned());
    let mut upload = request.into_body().into_data_stream().map(|chunk| chunk.is_ok());
    stage.handle(scope, &mut upload).await;
    let body = match row.body {
        Body::InMemory(text) => text.into(),
        Body::Streamed(steps) => {
            axum::body::Body::new(StreamBody::new(stage.stream(steps, upload)))
        }
        Body::WithTrailers(text) => axum::body::Body::new(Full::from(text).with_trailers(async {
            yield_now().await;
            Some(Ok(trailers()))
        })),
    };
    let head = Response::builder().status(row.status);
    row.headers
        .iter()
        .fold(head, |head, &(name, value)| head.header(name, value))
        .body(body)
        .unwrap()
}

fn serve_tonic(listener: TcpListener, layer: Layer, stage: Stage) {
    let routes = tonic::service::Routes::new(RecorderServer::new(stage.clone()));
    let routes = surround(routes.into_axum_router(), layer, &stage).into();
    let (incoming, over) = (TcpIncoming::from(listener), stage.over.clone());
    let over = async move { over.wait().await };
    behind!(layer, stage, |scopes| {
        let server = Server::builder().layer(scopes).add_routes(routes);
        tokio::spawn(server.serve_with_incoming_shutdown(incoming, over))
    });
}

#[tonic::async_trait]
impl Recorder for Stage {
    async fn record(&self, _: tonic::Request<Entry>) -> tonic::Result<tonic::Response<Receipt>> {
        Err(Status::unimplemented("on the wire, this is a streaming call with one message"))
    }

    type RecordAllStream = BoxStream<'static, tonic::Result<Receipt>>;

    async fn record_all(
        &self,
        request: tonic::Request<Streaming<Entry>>,
    ) -> tonic::Result<tonic::Response<Self::RecordAllStream>> {
        let scope = request.extensions().get::<Scope>().cloned();
        let mut entries = request.into_inner();
        // Waits within one poll, so that a cancellation always arrives after hyper has looked for it.
        let mut upload = stream::iter(std::iter::from_fn(move || {
            block_in_place(|| Handle::current().block_on(entries.next())).map(|entry| entry.is_ok())
        }));
        self.handle(scope, &mut upload).await;
        let receipts = match (self.row.status, self.row.body) {
            (500.., _) => return Err(Status::unavailable("try later")),
            (400.., _) => return Err(Status::invalid_argument("refused")),
            (_, Body::Streamed(steps)) => {
                let frames = self.clone().stream(steps, upload);
                frames.map_ok(|_| Receipt { count: 1 }).map_err(|_| Status::aborted("torn")).boxed()
            }
            _ => stream::iter([Ok(Receipt { count: 1 })]).boxed(),
        };
        Ok(tonic::Response::new(receipts))
    }
}

fn serve_actix(listener: TcpListener, layer: Layer, stage: Stage) {
    use actix_web::dev::Service;
    use actix_web::middleware::Condition;
    use actix_web::{App, HttpServer, error, web};

    let (over, container) = (stage.over.clone(), stage.container.clone());
    let scopes = match layer {
        Layer::Transactional => ScopeMiddleware::transactional(container),
        _ => ScopeMiddleware::new(container),
    };
    let scopes = scopes.inputs(|_, scope| Ok(scope.provide(Caller)?));
    let is_nested = stage.row.around == Around::MoreLayers && layer != Layer::Absent;
    // The default, under which a broken upload reaches the handler.
    let allows_half_closed = stage.row.client == Client::HangsUpInUpload;
    let app = move || {
        let inner = |container| Condition::new(is_nested, ScopeMiddleware::new(container));
        App::new()
            .app_data(web::Data::new(stage.clone()))
            .default_service(web::to(actix_handler))
            .wrap_fn(|request, service| {
                let stage = Stage::clone(request.app_data::<web::Data<Stage>>().unwrap());
                let response = service.call(request);
                async move {
                    if stage.row.around != Around::Timeout {
                        return response.await;
                    }
                    stage.until_cue(response).await.ok_or(error::ErrorRequestTimeout("too slow"))?
                }
            })
            .wrap(inner(stage.container.clone()))
            .wrap(inner(another_container()))
            .wrap(Condition::new(layer != Layer::Absent, scopes.clone()))
    };
    let server = HttpServer::new(app)
        .h1_allow_half_closed(allows_half_closed)
        .client_request_timeout(std::time::Duration::ZERO)
        .workers(1)
        .disable_signals();
    let server = server.listen(listener.into_std().unwrap()).unwrap().run();
    let handle = server.handle();
    tokio::spawn(server);
    tokio::spawn(async move {
        over.wait().await;
        handle.stop(false).await;
    });
}

async fn actix_handler(
    stage: actix_web::web::Data<Stage>,
    request: actix_web::HttpRequest,
    upload: actix_web::web::Payload,
) -> actix_web::HttpResponse {
    let (row, scope) = (stage.row, request.extensions().get::<Scope>().cloned());
    let mut upload = upload.map(|chunk| chunk.is_ok());
    stage.handle(scope, &mut upload).await;
    let mut head = actix_web::HttpResponse::build(row.status.try_into().unwrap());
    for &header in row.headers {
        head.insert_header(header);
    }
    match row.body {
        Body::InMemory(text) | Body::WithTrailers(text) => head.body(text),
        Body::Streamed(steps) => {
            let frames = Stage::clone(&stage).stream(steps, upload);
            head.streaming(frames.map_ok(|frame| frame.into_data().unwrap()))
        }
    }
}
