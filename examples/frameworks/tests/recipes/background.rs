use crate::{book_of, serve};
use frameworks::background::{self, JobSlots};
use frameworks::ledger;
use futures_util::FutureExt;
use slotwire::Container;
use std::pin::pin;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, mpsc};

/// Posts one job to a service with `slots` free slots, and reads the whole response.
async fn post_job(mut services: slotwire::Builder, slots: usize) -> Container {
    services.module("background", background::register).value(JobSlots(Semaphore::new(slots)));
    let container = services.build().unwrap();
    let address = serve(background::router(container.clone())).await;
    let mut socket = TcpStream::connect(address).await.unwrap();
    let head = "POST / HTTP/1.1\r\nhost: test\r\nx-author: a\r\nconnection: close\r\n";
    socket.write_all(format!("{head}content-length: 4\r\n\r\nlate").as_bytes()).await.unwrap();
    let mut response = String::new();
    socket.read_to_string(&mut response).await.unwrap();
    assert!(response.starts_with("HTTP/1.1 202"), "{response}");
    container
}

#[tokio::test]
async fn a_job_commits_after_its_request_has_ended_and_a_shutdown_waits_for_it() {
    let container = post_job(ledger::services(9), 0).await;
    let (book, slots) = (book_of(&container), container.resolve::<JobSlots>().unwrap());
    assert_eq!(container.open_scopes(), 1);

    let mut shutdown = pin!(container.shutdown(None));
    assert!(shutdown.as_mut().now_or_never().is_none());
    assert!(book.borrow().entries.is_empty());
    slots.0.add_permits(1);
    assert_eq!(shutdown.await.unwrap(), 0);
    assert_eq!(book.borrow().entries, ["a: late"]);
}

#[tokio::test]
async fn a_jobs_failed_commit_reaches_the_hook() {
    let (report, mut errors) = mpsc::unbounded_channel();
    let mut services = ledger::services(0);
    services.on_error(move |error| drop(report.send(error.to_string())));
    let _container = post_job(services, 1).await;
    assert!(errors.recv().await.unwrap().contains("the ledger is full"));
}
