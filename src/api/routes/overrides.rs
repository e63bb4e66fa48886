//! Routes that pin or pause a pool.

use axum::extract::{Extension, State};
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::api::App;
use crate::api::access::Actor;
use crate::api::extract::{Json, Names};
use crate::api::problem::Problem;
use crate::daemon::{Override, OverrideMode};
use crate::model::Manual;
use crate::model::units::Seconds;

/// A pin or a pause.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"mode": "pin", "replicas": 12, "ttl": "1h", "reason": "load test"}))]
pub(super) struct OverrideRequest {
    /// May be left out when `replicas` is given.
    mode: Option<OverrideMode>,
    /// The count to pin.
    replicas: Option<u32>,
    /// How long it lasts, up to 30 days.
    ttl: Seconds,
    /// Why, for whoever finds it.
    reason: Option<String>,
}

impl OverrideRequest {
    fn manual(&self) -> Result<Manual, Problem> {
        let (field, message) = match (self.mode, self.replicas) {
            (Some(OverrideMode::Pin) | None, Some(replicas)) => return Ok(Manual::Pin(replicas)),
            (Some(OverrideMode::Pause), None) => return Ok(Manual::Pause),
            (Some(OverrideMode::Pause), Some(_)) => {
                ("replicas", "has no effect in a pause; remove it, or pin")
            }
            (Some(OverrideMode::Pin), None) => ("replicas", "is missing; add the count to pin"),
            (None, None) => (
                "mode",
                "is missing; send \"pause\", or \"pin\" with replicas",
            ),
        };
        Err(Problem::invalid(field, message))
    }
}

/// Pin or pause a pool until an expiry
#[utoipa::path(put, path = "/v1/pools/{pool}/override", tag = "overrides", params(("pool" = String, Path)),
    request_body = OverrideRequest,
    responses((status = 200, description = "It is stored, and applies at the next tick.", body = Override)),
)]
pub(super) async fn put_override(
    State(app): State<App>,
    Names(pool): Names<String>,
    Extension(Actor(actor)): Extension<Actor>,
    Json(request): Json<OverrideRequest>,
) -> Result<axum::Json<Override>, Problem> {
    let (manual, ttl) = (request.manual()?, request.ttl.0);
    let stored = app
        .daemon
        .set_override(&pool, manual, ttl, request.reason, &actor);
    Ok(axum::Json(stored.await?))
}

/// End a pin or a pause
#[utoipa::path(delete, path = "/v1/pools/{pool}/override", tag = "overrides", params(("pool" = String, Path)), responses(
    (status = 204, description = "The pool has no override."),
))]
pub(super) async fn delete_override(
    State(app): State<App>,
    Names(pool): Names<String>,
    Extension(Actor(actor)): Extension<Actor>,
) -> Result<StatusCode, Problem> {
    app.daemon.delete_override(&pool, &actor).await?;
    Ok(StatusCode::NO_CONTENT)
}
