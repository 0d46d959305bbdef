//! Who is asking: a token that is looked up in the database, or a name that is believed.

use crate::database::Tx;
use axum::extract::FromRequestParts;
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{Response, StatusCode};
use slotwire::Dep;
use slotwire::axum::Rejection;
use sqlx::SqlitePool;
use std::error::Error;
use std::fmt;

/// What a request says about its sender. An ordinary extractor, and an input of the scope.
pub enum Credentials {
    Token(String),
    /// Believed without proof. Remove this before you leave loopback.
    Name(String),
}

impl<S: Sync> FromRequestParts<S> for Credentials {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Rejection> {
        let header = |name| str::from_utf8(request.headers.get(name)?.as_bytes()).ok();
        let token = (header(AUTHORIZATION.as_str()).and_then(|value| value.split_once(' ')))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        match (header("x-user"), token) {
            (Some(name), _) if !name.is_empty() => Ok(Self::Name(name.into())),
            (_, Some((_, token))) => Ok(Self::Token(token.trim().into())),
            _ => Err(unauthorized("send a bearer token, or your name in an x-user header")),
        }
    }
}

pub struct User(pub String);

impl User {
    /// Reads outside the request's transaction, which must begin with a write if it has any.
    pub async fn load(
        credentials: Dep<Credentials>,
        pool: SqlitePool,
    ) -> Result<Self, Box<dyn Error + Send + Sync>> {
        let token = match &*credentials {
            Credentials::Name(name) => return Ok(Self(name.clone())),
            Credentials::Token(token) => token,
        };
        let query = sqlx::query_scalar("SELECT user FROM tokens WHERE token = ?").bind(token);
        Ok(Self(query.fetch_optional(&pool).await?.ok_or(UnknownToken)?))
    }

    /// The token works once `tx` has committed. A real service would store only its hash.
    pub async fn issue_token(&self, tx: &Tx) -> anyhow::Result<String> {
        const ISSUE: &str =
            "INSERT INTO tokens (token, user) VALUES (hex(randomblob(16)), ?) RETURNING token";
        Ok(sqlx::query_scalar(ISSUE).bind(&self.0).fetch_one(&mut *tx.connection().await?).await?)
    }
}

#[derive(Debug)]
pub struct UnknownToken;

impl fmt::Display for UnknownToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("this token is not known")
    }
}

impl Error for UnknownToken {}

pub fn unauthorized(reason: impl fmt::Display) -> Rejection {
    let response = Response::builder()
        .status(StatusCode::UNAUTHORIZED)
        .header(WWW_AUTHENTICATE, "Bearer")
        .header(CONTENT_TYPE, "text/plain; charset=utf-8");
    response.body(reason.to_string()).expect("the head is constant and valid").into()
}
