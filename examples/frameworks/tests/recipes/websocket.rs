use crate::{book_of, serve};
use frameworks::{ledger, websocket};
use futures_util::{SinkExt, StreamExt};
use slotwire::Container;
use slotwire::Outcome::{Failure, Success};
use std::net::SocketAddr;
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::ClientRequestBuilder;
use tokio_tungstenite::{WebSocketStream, client_async};

async fn start(capacity: usize) -> (Container, SocketAddr) {
    let mut services = ledger::services(capacity);
    services.module("websocket", websocket::register);
    let container = services.build().unwrap();
    (container.clone(), serve(websocket::router(container)).await)
}

async fn connect(address: SocketAddr, author: &str) -> WebSocketStream<TcpStream> {
    let request = ClientRequestBuilder::new(format!("ws://{address}/").parse().unwrap());
    let socket = TcpStream::connect(address).await.unwrap();
    client_async(request.with_header("x-author", author), socket).await.unwrap().0
}

async fn say(socket: &mut WebSocketStream<TcpStream>, text: &str) -> String {
    socket.send(text.into()).await.unwrap();
    socket.next().await.unwrap().unwrap().to_string()
}

#[tokio::test]
async fn messages_share_their_connections_inputs_and_commit_one_by_one() {
    let (container, address) = start(9).await;
    let (mut a, mut b) = (connect(address, "a").await, connect(address, "b").await);
    assert_eq!(say(&mut a, "one,two").await, "message 1 recorded");
    assert_eq!(say(&mut a, "lost,").await, "message 2 refused: an entry cannot be empty");
    assert_eq!(say(&mut b, "three").await, "message 1 recorded");

    let book = book_of(&container).borrow().clone();
    assert_eq!(book.entries, ["a: one", "a: two", "b: three"]);
    assert_eq!(book.outcomes, [Success, Failure, Success]);
}

#[tokio::test]
async fn a_failed_commit_is_not_acknowledged() {
    let (_container, address) = start(0).await;
    assert_eq!(say(&mut connect(address, "a").await, "one").await, "internal server error");
}

#[tokio::test]
async fn a_connections_scope_lasts_until_the_client_leaves_politely_or_not() {
    let (container, address) = start(9).await;
    let (mut polite, mut rude) = (connect(address, "a").await, connect(address, "b").await);
    assert_eq!(container.open_scopes(), 2);
    say(&mut rude, "one").await;
    polite.close(None).await.unwrap();
    drop(rude);
    // With no deadline, this returns only when both scopes have closed.
    assert_eq!(container.shutdown(None).await.unwrap(), 0);
}
