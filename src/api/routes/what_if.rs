//! What-if questions. They change nothing, and take turns away from the loop.

use axum::extract::State;

use crate::api::App;
use crate::api::extract::Json;
use crate::api::problem::Problem;
use crate::decide::steady::plan::{self, Configured, Plan, PlanRequest};

/// What a steady load would need
///
/// With `pool`, whatever is left out is that pool's: its SLAs in force, its measured rates and its
/// learnt service times.
#[utoipa::path(post, path = "/v1/plan", tag = "what-if",
    request_body(content = PlanRequest, example = json!({
        "classes": {"browse": {"arrival_rate": 160, "service_time": "250ms", "sla": {"within": "1s", "probability": 0.95}}}
    })),
    responses((status = 200, description = "The plan, with no forecast margin.", body = Plan)),
)]
pub(super) async fn plan(
    State(app): State<App>,
    Json(request): Json<PlanRequest>,
) -> Result<axum::Json<Plan>, Problem> {
    let pool = request.pool.as_ref().map(|pool| app.daemon.pool(pool));
    let pool = pool
        .transpose()
        .map_err(|unknown| Problem::invalid("pool", unknown))?;
    let now = app.daemon.now();
    let answer = app.capacity.answer(move || {
        let configured = pool.as_ref().map(|pool| Configured {
            settings: &pool.settings,
            state: Some(&pool.state),
        });
        plan::plan(&request, configured, now)
    });
    Ok(axum::Json(answer.await??))
}
