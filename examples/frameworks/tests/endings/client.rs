//! Sends a row's request, and notes all that comes back.

use crate::Wire;
use crate::script::Stage;
use crate::table::Client;
use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, Request, Response};
use futures_util::{StreamExt, stream};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use std::net::{Shutdown, SocketAddr};
use tokio::net::TcpStream;

/// One gRPC message with no fields. To the other servers it is five bytes.
const CHUNK: Bytes = Bytes::from_static(&[0; 5]);

#[derive(Debug, PartialEq)]
pub enum Answer {
    Complete {
        status: u16,
        headers: HeaderMap,
        data: Bytes,
        trailers: Option<HeaderMap>,
    },
    /// How much arrived first depends on buffering.
    Broken,
}

impl Answer {
    pub fn is_success(&self) -> bool {
        matches!(self.codes(), Some((..400, None | Some("0"))))
    }

    pub fn is_internal_error(&self) -> bool {
        matches!(self.codes(), Some((500, None) | (200, Some("13"))))
    }

    pub fn has_text(&self, text: &str) -> bool {
        matches!(self, Self::Complete { data, .. } if data == text)
    }

    /// The HTTP status and the gRPC one.
    fn codes(&self) -> Option<(u16, Option<&str>)> {
        let Self::Complete { status, headers, trailers, .. } = self else { return None };
        let grpc = trailers.as_ref().unwrap_or(headers).get("grpc-status");
        Some((*status, grpc.map(|code| code.to_str().unwrap())))
    }
}

pub async fn ask(wire: Wire, address: SocketAddr, stage: &Stage) -> Answer {
    let socket = TcpStream::connect(address).await.unwrap().into_std().unwrap();
    let plug = socket.try_clone().unwrap();
    let socket = TokioIo::new(TcpStream::from_std(socket).unwrap());
    let request = request(wire, address, stage);
    let exchange = async {
        let response = if matches!(wire, Wire::AxumHttp1 | Wire::ActixHttp1) {
            let (mut sender, connection) = http1::handshake(socket).await?;
            tokio::spawn(connection);
            sender.send_request(request).await?
        } else {
            let (mut sender, connection) = http2::handshake(TokioExecutor::new(), socket).await?;
            tokio::spawn(connection);
            let (kept, over) = (sender.clone(), stage.over.clone());
            tokio::spawn(async move {
                over.wait().await;
                drop(kept);
            });
            sender.send_request(request).await?
        };
        read(response).await
    };
    if matches!(stage.row.client, Client::Waits | Client::Uploads) {
        return exchange.await.unwrap_or(Answer::Broken);
    }

    let mut exchange = Box::pin(exchange);
    tokio::select! {
        answer = &mut exchange => return answer.unwrap_or(Answer::Broken),
        () = stage.cue.wait() => {}
    }
    if stage.row.client != Client::CancelsInUpload {
        plug.shutdown(Shutdown::Both).unwrap();
    }
    drop(exchange);
    stage.hung_up.set();
    Answer::Broken
}

fn request(wire: Wire, address: SocketAddr, stage: &Stage) -> Request<Body> {
    let chunks = || stream::iter([Ok(CHUNK), Ok::<_, h2::Error>(CHUNK)]);
    let body = match stage.row.client {
        Client::Waits | Client::HangsUp => Body::empty(),
        Client::Uploads => Body::from_stream(chunks()),
        Client::HangsUpInUpload => Body::from_stream(chunks().chain(stream::pending())),
        Client::CancelsInUpload => {
            let hung_up = stage.hung_up.clone();
            Body::from_stream(chunks().chain(stream::once(async move {
                hung_up.wait().await;
                Err(h2::Reason::CANCEL.into())
            })))
        }
    };
    let head = Request::builder().method(stage.row.method).header("te", "trailers");
    let head = match wire {
        Wire::AxumHttp1 | Wire::ActixHttp1 => head.uri("/").header("host", address.to_string()),
        Wire::AxumHttp2 | Wire::ActixHttp2 => head.uri(format!("http://{address}/")),
        Wire::Tonic => head
            .uri(format!("http://{address}/ledger.Recorder/RecordAll"))
            .header("content-type", "application/grpc"),
    };
    let head = match (stage.row.method, stage.row.status) {
        ("CONNECT", _) => head.uri(address.to_string()),
        (_, 101) => head.header("connection", "upgrade").header("upgrade", "chat"),
        _ => head,
    };
    head.body(body).unwrap()
}

async fn read(response: Response<Incoming>) -> hyper::Result<Answer> {
    let (mut head, body) = response.into_parts();
    head.headers.remove("date");
    let body = body.collect().await?;
    let (status, trailers) = (head.status.as_u16(), body.trailers().cloned());
    Ok(Answer::Complete { status, headers: head.headers, data: body.to_bytes(), trailers })
}
