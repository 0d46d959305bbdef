//! A small HTTP client for the demo and the tests. Each request has a connection of its own.

use anyhow::Result;
use axum::http::header::{CONTENT_TYPE, HOST};
use axum::http::{Method, Request, Response, StatusCode};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use std::net::SocketAddr;
use tokio::net::TcpStream;

#[derive(Clone)]
pub struct Client {
    pub address: SocketAddr,
    pub user: String,
}

#[derive(Debug)]
pub struct Reply {
    pub status: StatusCode,
    pub text: String,
}

impl Client {
    pub async fn get(&self, path: &str) -> Result<Reply> {
        read(self.send(Method::GET, path, "").await?).await
    }

    pub async fn post(&self, path: &str, json: &str) -> Result<Reply> {
        read(self.send(Method::POST, path, json).await?).await
    }

    /// Returns as soon as the head has arrived. Dropping the future or the body hangs up.
    pub async fn send(&self, method: Method, path: &str, json: &str) -> Result<Response<Incoming>> {
        self.send_signed(("x-user", &self.user), method, path, json).await
    }

    /// Sends `token` in place of the user's name.
    pub async fn call_with_token(
        &self,
        token: &str,
        method: Method,
        path: &str,
        json: &str,
    ) -> Result<Reply> {
        let signature = ("authorization", &*format!("Bearer {token}"));
        read(self.send_signed(signature, method, path, json).await?).await
    }

    async fn send_signed(
        &self,
        (header, value): (&str, &str),
        method: Method,
        path: &str,
        json: &str,
    ) -> Result<Response<Incoming>> {
        let socket = TokioIo::new(TcpStream::connect(self.address).await?);
        let (mut sender, connection) = hyper::client::conn::http1::handshake(socket).await?;
        tokio::spawn(connection);
        let request = Request::builder()
            .method(method)
            .uri(path)
            .header(HOST, self.address.to_string())
            .header(CONTENT_TYPE, "application/json")
            .header(header, value)
            .body(json.to_owned())?;
        Ok(sender.send_request(request).await?)
    }
}

async fn read(response: Response<Incoming>) -> Result<Reply> {
    let status = response.status();
    let body = response.into_body().collect().await?.to_bytes();
    Ok(Reply { status, text: String::from_utf8(body.into())? })
}
