//! Reads a request's path, query and body, within the limits, and blames the field that is wrong.

mod json;
mod strict;

use axum::body::{Body, HttpBody};
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, Uri};
use http_body_util::BodyExt;
use serde::de::DeserializeOwned;

use tokio::sync::OwnedSemaphorePermit;

use super::App;
use super::limits::{Capacity, LARGE_BODY, READ_TIME, SMALL_BODY};
use super::problem::Problem;
pub(super) use json::member;
use json::{invalid_value, parse, starts_array};

/// The names in the path.
pub(super) struct Names<T>(pub T);

impl<T: DeserializeOwned + Send> FromRequestParts<App> for Names<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        let message =
            "a name in the path is not UTF-8; encode it as UTF-8, then with percent signs";
        match Path::from_request_parts(parts, app).await {
            Ok(Path(names)) => Ok(Self(names)),
            Err(_) => Err(Problem::new(StatusCode::BAD_REQUEST, message)),
        }
    }
}

/// The parameters in the query.
pub(super) struct Params<T>(pub T);

impl<T: DeserializeOwned> FromRequestParts<App> for Params<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self, Problem> {
        Self::of(&parts.uri)
    }
}

impl<T: DeserializeOwned> Params<T> {
    fn of(uri: &Uri) -> Result<Self, Problem> {
        let params = Query::try_from_uri(uri).map_err(|rejection| {
            // axum writes "what failed: parameter: why".
            let text = rejection.body_text();
            let cause = text.split_once(": ").map_or(&*text, |(_, cause)| cause);
            let (field, message) = cause.split_once(": ").unwrap_or(("", cause));
            let message = match message {
                _ if message.contains("digit") || message.contains("number too") => {
                    "must be a whole number, 0 or more"
                }
                _ if message.starts_with("cannot parse") => "is empty; give a value or remove it",
                _ => message,
            };
            invalid_value(field, message)
        })?;
        Ok(Self(params.0))
    }
}

/// A small JSON body.
pub(super) struct Json<T>(pub T);

impl<T: DeserializeOwned> FromRequest<App> for Json<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &App) -> Result<Self, Problem> {
        let body = JsonText::read(request, SMALL_BODY, &app.capacity).await?;
        body.parse().map(Self)
    }
}

/// A JSON body of up to [`LARGE_BODY`], not yet parsed. It counts against the limit on all bodies
/// until it is dropped.
pub(super) struct JsonText {
    bytes: Vec<u8>,
    held: OwnedSemaphorePermit,
}

impl FromRequest<App> for JsonText {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &App) -> Result<Self, Problem> {
        Self::read(request, LARGE_BODY, &app.capacity).await
    }
}

impl JsonText {
    async fn read(request: Request, largest: usize, capacity: &Capacity) -> Result<Self, Problem> {
        check_content_type(request.headers())?;
        let collected = Self::collect(request.into_body(), largest, capacity);
        let too_slow = |_| {
            let seconds = READ_TIME.as_secs();
            let detail = format!("the body took more than {seconds} seconds; send it at once");
            Problem::new(StatusCode::REQUEST_TIMEOUT, detail)
        };
        let collected = tokio::time::timeout(READ_TIME, collected).await;
        collected.map_err(too_slow)?
    }

    async fn collect(mut body: Body, largest: usize, capacity: &Capacity) -> Result<Self, Problem> {
        let mut text = Self {
            bytes: Vec::new(),
            held: capacity.hold_body_bytes(0)?,
        };
        // The hint is what Content-Length says is still to come.
        while body
            .size_hint()
            .lower()
            .saturating_add(text.bytes.len() as u64)
            <= largest as u64
        {
            let Some(frame) = body.frame().await else {
                return Ok(text);
            };
            let frame = frame.map_err(|_| {
                Problem::new(StatusCode::BAD_REQUEST, "the body broke off; send it again")
            })?;
            let data = frame.into_data().unwrap_or_default();
            text.held.merge(capacity.hold_body_bytes(data.len())?);
            text.bytes.extend_from_slice(&data);
        }
        let detail = format!(
            "the body is larger than {} KiB; send less at once",
            largest >> 10
        );
        Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail))
    }

    pub(super) fn is_array(&self) -> bool {
        starts_array(&self.bytes)
    }

    pub(super) fn parse<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        parse(&self.bytes)
    }
}

/// A page on another site can post forms and plain text without asking first, but not JSON.
fn check_content_type(headers: &HeaderMap) -> Result<(), Problem> {
    let given = headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok());
    let essence = given.and_then(|value| value.split(';').next());
    if essence.is_some_and(|essence| essence.trim().eq_ignore_ascii_case("application/json")) {
        return Ok(());
    }
    let message =
        "must be application/json; with curl, use --json or -H 'Content-Type: application/json'";
    Err(Problem::at(
        StatusCode::UNSUPPORTED_MEDIA_TYPE,
        "Content-Type",
        message,
    ))
}

#[cfg(test)]
mod tests;
