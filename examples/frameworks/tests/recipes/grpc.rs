use crate::{book_of, listen};
use axum::{http::StatusCode, middleware::from_extractor};
use frameworks::grpc::recorder_client::RecorderClient;
use frameworks::grpc::{self, Entry, Receipt};
use frameworks::ledger::{self, Book};
use futures_util::stream;
use slotwire::Outcome::Failure;
use slotwire::tower::{Rejection, ScopeLayer};
use slotwire::{Container, Dep};
use std::net::SocketAddr;
use std::num::ParseIntError;
use tokio::sync::{mpsc, watch};
use tonic::service::Routes;
use tonic::transport::server::{Server, TcpIncoming};
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Request, Streaming};

async fn serve(capacity: usize) -> (SocketAddr, watch::Receiver<Book>) {
    let container = ledger::services(capacity).build().unwrap();
    let book = book_of(&container);
    let (listener, address) = listen().await;
    tokio::spawn(grpc::serve(listener, container));
    (address, book)
}

async fn connect(address: SocketAddr) -> RecorderClient<Channel> {
    let endpoint = Endpoint::from_shared(format!("http://{address}")).unwrap();
    RecorderClient::new(endpoint.connect().await.unwrap())
}

async fn start(capacity: usize) -> (RecorderClient<Channel>, watch::Receiver<Book>) {
    let (address, book) = serve(capacity).await;
    (connect(address).await, book)
}

fn signed<T>(message: T) -> Request<T> {
    let mut request = Request::new(message);
    request.metadata_mut().insert("x-author", "a".parse().unwrap());
    request
}

fn entry(text: &str) -> Entry {
    Entry { text: text.into() }
}

/// A streaming call that has had one entry acknowledged.
async fn open_stream(
    client: &mut RecorderClient<Channel>,
) -> (mpsc::UnboundedSender<Entry>, Streaming<Receipt>) {
    let (sender, mut entries) = mpsc::unbounded_channel();
    let call = client.record_all(signed(stream::poll_fn(move |cx| entries.poll_recv(cx))));
    let mut receipts = call.await.unwrap().into_inner();
    sender.send(entry("one")).unwrap();
    assert_eq!(receipts.message().await.unwrap().unwrap().count, 1);
    (sender, receipts)
}

#[tokio::test]
async fn each_call_has_its_own_scope_and_commits_before_it_returns() {
    let (mut client, book) = start(9).await;
    for text in ["one", "two"] {
        assert_eq!(client.record(signed(entry(text))).await.unwrap().get_ref().count, 1);
    }
    assert_eq!(book.borrow().entries, ["a: one", "a: two"]);
}

#[tokio::test]
async fn an_error_status_is_a_failure() {
    let (mut client, book) = start(9).await;
    assert_eq!(client.record(signed(entry(""))).await.unwrap_err().code(), Code::InvalidArgument);
    assert_eq!(book.borrow().outcomes, [Failure]);
}

#[tokio::test]
async fn rejected_inputs_reach_the_client_as_a_status() {
    let (mut client, _) = start(9).await;
    let status = client.record(entry("one")).await.unwrap_err();
    assert_eq!((status.code(), status.message()), (Code::Unauthenticated, "x-author is missing"));
}

#[tokio::test]
async fn a_failed_commit_reaches_the_client_as_internal() {
    let (mut client, _) = start(0).await;
    let status = client.record(signed(entry("one"))).await.unwrap_err();
    assert_eq!((status.code(), status.message()), (Code::Internal, "internal server error"));

    let (sender, mut receipts) = open_stream(&mut client).await;
    drop(sender);
    assert_eq!(receipts.message().await.unwrap_err().code(), Code::Internal);
}

#[tokio::test]
async fn a_streaming_call_keeps_one_scope_until_its_end() {
    let (mut client, book) = start(9).await;
    let (sender, mut receipts) = open_stream(&mut client).await;
    sender.send(entry("two")).unwrap();
    assert_eq!(receipts.message().await.unwrap().unwrap().count, 2);
    assert_eq!(book.borrow().outcomes, []);

    drop(sender);
    assert_eq!(receipts.message().await.unwrap(), None);
    assert_eq!(book.borrow().entries, ["a: one", "a: two"]);
}

#[tokio::test]
async fn an_error_in_mid_stream_discards_what_came_before() {
    let (mut client, book) = start(9).await;
    let (sender, mut receipts) = open_stream(&mut client).await;
    sender.send(entry("")).unwrap();
    assert_eq!(receipts.message().await.unwrap_err().code(), Code::InvalidArgument);
    assert_eq!(book.borrow().outcomes, [Failure]);
    assert!(book.borrow().entries.is_empty());
}

#[tokio::test]
async fn a_client_that_vanishes_in_mid_stream_commits_nothing() {
    let (address, mut book) = serve(9).await;
    let client = tokio::task::spawn_blocking(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let _call = runtime.block_on(async { open_stream(&mut connect(address).await).await });
        // The connection goes with its runtime, while the call is still open.
        drop(runtime);
    });
    client.await.unwrap();
    let book = book.wait_for(|book| !book.outcomes.is_empty()).await.unwrap();
    assert!(book.entries.is_empty(), "{book:?}");
}

#[tokio::test]
async fn an_async_constructors_error_reaches_the_client_as_a_status() {
    let mut services = Container::builder();
    services.async_scoped(async || "nobody".parse::<u8>());
    let scopes = ScopeLayer::transactional(services.build().unwrap())
        .respond_to(|_: &ParseIntError| Rejection::new(StatusCode::UNAUTHORIZED, "who?"));
    let (listener, address) = listen().await;
    let mut server = Server::builder().layer(scopes).layer(from_extractor::<Dep<u8>>());
    let server = server.add_routes(Routes::default());
    tokio::spawn(server.serve_with_incoming(TcpIncoming::from(listener)));
    let status = connect(address).await.record(entry("one")).await.unwrap_err();
    assert_eq!((status.code(), status.message()), (Code::Unauthenticated, "who?"));
}
