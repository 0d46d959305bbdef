//! Each recipe against its real framework. Servers listen on a free loopback port.

mod background;
mod grpc;
mod ui;
mod websocket;

use frameworks::ledger::{Book, Ledger};
use slotwire::Container;
use std::net::SocketAddr;
use tokio::net::TcpListener;
use tokio::sync::watch;

fn book_of(container: &Container) -> watch::Receiver<Book> {
    container.get::<Ledger>().unwrap().watch()
}

async fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

async fn serve(router: axum::Router) -> SocketAddr {
    let (listener, address) = listen().await;
    tokio::spawn(axum::serve(listener, router).into_future());
    address
}
