//! The route of the audit trail.

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::paging::{self, SHORT_PAGE};
use crate::api::App;
use crate::api::extract::Params;
use crate::api::problem::Problem;
use crate::daemon::AuditEntry;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct AuditParams {
    /// Only changes to this pool.
    pool: Option<String>,
    /// The previous page's `next`.
    before: Option<u64>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
}

/// Changes, newest first.
#[derive(Serialize, ToSchema)]
pub(super) struct AuditPage {
    entries: Vec<AuditEntry>,
    /// The `before` that gives the next page; `null` on the last.
    next: Option<u64>,
    /// How many entries of this page are left out, as they cannot be read.
    unreadable: usize,
}

/// Who changed what
#[utoipa::path(get, path = "/v1/audit", tag = "daemon", params(AuditParams), responses(
    (status = 200, description = "One page.", body = AuditPage),
))]
pub(super) async fn audit(
    State(app): State<App>,
    Params(params): Params<AuditParams>,
) -> Result<Json<AuditPage>, Problem> {
    let limit = paging::limit(params.limit, SHORT_PAGE)?;
    let page = app
        .daemon
        .audit(params.pool.as_deref(), params.before, limit)
        .await?;
    Ok(Json(AuditPage {
        entries: page.items,
        next: page.next,
        unreadable: page.unreadable,
    }))
}
