//! Errors as RFC 9457 problem documents.

use std::fmt::Display;

use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::Denied;
use crate::daemon::Refusal;
use crate::model::Rejected;

pub(super) const MEDIA_TYPE: &str = "application/problem+json";
/// A message may quote the request, which can be megabytes long.
const LONGEST_TEXT: usize = 1_000;

/// Why a request was refused (RFC 9457).
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub(super) struct Problem {
    /// Always `about:blank`: the status says what kind of problem it is.
    r#type: &'static str,
    /// The status's name.
    title: &'static str,
    pub status: u16,
    /// The cause and the mend, for people.
    pub detail: String,
    /// The part of the body, the parameter or the header that is at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
}

impl Problem {
    pub(super) fn new(status: StatusCode, detail: impl Display) -> Self {
        Self {
            r#type: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: shortened(detail.to_string()),
            field: None,
        }
    }

    /// Blames `field`, unless it is empty.
    pub(super) fn at(status: StatusCode, field: &str, message: impl Display) -> Self {
        if field.is_empty() {
            return Self::new(status, message);
        }
        Self {
            field: Some(shortened(field.to_owned())),
            ..Self::new(status, format!("{field}: {message}"))
        }
    }

    pub(super) fn invalid(field: &str, message: impl Display) -> Self {
        Self::at(StatusCode::UNPROCESSABLE_ENTITY, field, message)
    }

    pub(super) fn busy(cause: &str) -> Self {
        let detail = format!("{cause}; try again in a moment");
        Self::new(StatusCode::TOO_MANY_REQUESTS, detail)
    }

    pub(super) fn internal(cause: impl Display) -> Self {
        tracing::error!(%cause, "a request failed");
        let detail = "the daemon failed at this request; its log has the cause";
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, detail)
    }
}

fn shortened(mut text: String) -> String {
    if text.len() > LONGEST_TEXT {
        let start = text.floor_char_boundary(LONGEST_TEXT / 2);
        let end = text.floor_char_boundary(text.len() - LONGEST_TEXT / 2);
        text.replace_range(start..end, "…");
    }
    text
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::NotFound(message) => Self::new(StatusCode::NOT_FOUND, message),
            Refusal::Invalid { field, message } => Self::invalid(&field, message),
            Refusal::VersionMismatch { .. } => {
                Self::at(StatusCode::PRECONDITION_FAILED, "If-Match", refusal)
            }
            Refusal::Unavailable(message) => Self::new(StatusCode::SERVICE_UNAVAILABLE, message),
        }
    }
}

impl From<Rejected> for Problem {
    fn from(rejected: Rejected) -> Self {
        Self::invalid(&rejected.field, rejected.message)
    }
}

impl From<Denied> for Problem {
    fn from(denied: Denied) -> Self {
        let status = match denied {
            Denied::Missing | Denied::Unknown => StatusCode::UNAUTHORIZED,
            Denied::Forbidden { .. } => StatusCode::FORBIDDEN,
        };
        Self::at(status, "Authorization", denied)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::BAD_REQUEST);
        let mut response = (status, [(CONTENT_TYPE, MEDIA_TYPE)], axum::Json(self)).into_response();
        let (name, value) = match status {
            StatusCode::UNAUTHORIZED => (WWW_AUTHENTICATE, "Bearer realm=\"provisiond\""),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => (RETRY_AFTER, "1"),
            _ => return response,
        };
        let value = HeaderValue::from_static(value);
        response.headers_mut().insert(name, value);
        response
    }
}
