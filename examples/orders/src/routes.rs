//! The HTTP API.

use crate::auth::User;
use crate::database::Tx;
use crate::prices::{Menu, PriceList};
use crate::repository::{Order, Orders};
use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use futures_util::{TryStreamExt, stream};
use serde::Deserialize;
use slotwire::axum::{UnservedHandler, checked};
use slotwire::{Container, Dep, Scope};
use std::num::NonZeroU16;

/// Orders per query of a listing.
pub const PAGE_SIZE: u32 = 50;
const MAX_LINES: usize = 100;

/// Fails at start-up if a handler asks for a service that is not registered.
pub fn api(container: &Container) -> Result<Router, UnservedHandler> {
    Ok(Router::new()
        .route("/orders", post(checked!(container, place_order)?))
        .route("/orders", get(checked!(container, list_orders)?))
        .route("/prices", get(checked!(container, show_prices)?))
        .route("/tokens", post(checked!(container, issue_token)?)))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewOrder {
    lines: Vec<NewLine>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewLine {
    item: String,
    quantity: NonZeroU16,
}

async fn place_order(
    scope: Scope,
    orders: Dep<dyn Orders>,
    prices: Dep<PriceList>,
    Json(new): Json<NewOrder>,
) -> Result<(StatusCode, Json<Order>), ApiError> {
    if !(1..=MAX_LINES).contains(&new.lines.len()) {
        return Err(ApiError::Refused(format!("an order has 1 to {MAX_LINES} lines")));
    }
    let internal = |error| ApiError::internal(&scope, error);
    let mut order = Order { id: orders.create().await.map_err(internal)?, total_cents: 0 };
    for NewLine { item, quantity } in new.lines {
        // An early return needs no clean-up: the scope's close rolls back what was written.
        let price = (prices.find(&item))
            .ok_or_else(|| ApiError::Refused(format!("{item:?} is not on the price list")))?;
        orders
            .add_line(order.id, &price.item, quantity.get(), price.cents)
            .await
            .map_err(internal)?;
        order.total_cents += i64::from(price.cents) * i64::from(quantity.get());
    }
    Ok((StatusCode::CREATED, Json(order)))
}

/// Streams one line of JSON per order. The transaction lasts until the body ends, so every page
/// comes from one snapshot.
async fn list_orders(scope: Scope, orders: Dep<dyn Orders>) -> impl IntoResponse {
    let pages = stream::try_unfold((orders, 0), async |(orders, after)| {
        let page = orders.page(after, PAGE_SIZE).await?;
        let mut text = String::new();
        for order in &page {
            text += &(serde_json::to_string(order)? + "\n");
        }
        anyhow::Ok(page.last().map(|last| (text, (orders, last.id))))
    });
    let pages = pages.inspect_err(move |error| scope.report(error.as_ref()));
    ([(CONTENT_TYPE, "application/x-ndjson")], Body::from_stream(pages))
}

async fn show_prices(menu: Dep<Menu>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "application/json")], menu.json.clone())
}

async fn issue_token(
    scope: Scope,
    user: Dep<User>,
    tx: Dep<Tx>,
) -> Result<(StatusCode, String), ApiError> {
    let token = user.issue_token(&tx).await.map_err(|error| ApiError::internal(&scope, error))?;
    Ok((StatusCode::CREATED, token))
}

enum ApiError {
    Refused(String),
    Internal,
}

impl ApiError {
    /// The cause goes to the container's error hook, and not to the client.
    fn internal(scope: &Scope, error: anyhow::Error) -> Self {
        scope.report(error.as_ref());
        Self::Internal
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        match self {
            Self::Refused(reason) => (StatusCode::UNPROCESSABLE_ENTITY, reason),
            Self::Internal => (StatusCode::INTERNAL_SERVER_ERROR, "internal server error".into()),
        }
        .into_response()
    }
}
