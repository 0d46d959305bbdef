//! tonic: a scope per call. The gRPC status decides its outcome, and a streaming call keeps it open
//! until its last message.

use crate::ledger::{Batch, scope_layer};
use futures_util::stream::{BoxStream, StreamExt};
use recorder_server::{Recorder, RecorderServer};
use slotwire::{Container, Dep, Scope};
use tokio::net::TcpListener;
use tonic::transport::server::{Server, TcpIncoming};
use tonic::{Extensions, Request, Response, Status, Streaming};

include!(concat!(env!("OUT_DIR"), "/ledger.Recorder.rs"));

#[derive(Clone, PartialEq, prost::Message)]
pub struct Entry {
    #[prost(string, tag = "1")]
    pub text: String,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Receipt {
    /// How many entries the call has recorded so far.
    #[prost(uint64, tag = "1")]
    pub count: u64,
}

pub async fn serve(
    listener: TcpListener,
    container: Container,
) -> Result<(), tonic::transport::Error> {
    Server::builder()
        .layer(scope_layer(container))
        .add_service(RecorderServer::new(Recording))
        .serve_with_incoming(TcpIncoming::from(listener))
        .await
}

/// What an extractor does in axum. The cause of an error goes to the hook, not to the client.
async fn resolve<T: ?Sized + Send + Sync + 'static>(call: &Extensions) -> Result<Dep<T>, Status> {
    let scope =
        call.get::<Scope>().ok_or_else(|| Status::internal("the server has no ScopeLayer"))?;
    scope.resolve_async().await.map_err(|error| {
        scope.report(&error);
        Status::internal("internal server error")
    })
}

struct Recording;

#[tonic::async_trait]
impl Recorder for Recording {
    async fn record(&self, request: Request<Entry>) -> Result<Response<Receipt>, Status> {
        let batch = resolve::<Batch>(request.extensions()).await?;
        add(&batch, request.get_ref()).map(Response::new)
    }

    type RecordAllStream = BoxStream<'static, Result<Receipt, Status>>;

    async fn record_all(
        &self,
        request: Request<Streaming<Entry>>,
    ) -> Result<Response<Self::RecordAllStream>, Status> {
        let batch = resolve::<Batch>(request.extensions()).await?;
        Ok(Response::new(request.into_inner().map(move |entry| add(&batch, &entry?)).boxed()))
    }
}

fn add(batch: &Batch, entry: &Entry) -> Result<Receipt, Status> {
    let count = batch.add(&entry.text).map_err(Status::invalid_argument)?;
    Ok(Receipt { count: count as u64 })
}
