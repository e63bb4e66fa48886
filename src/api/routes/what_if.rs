//! What-if questions. They change nothing, and take turns away from the loop.

use axum::extract::State;
use axum::response::Response;

use crate::api::App;
use crate::api::extract::{Json, JsonText};
use crate::api::problem::Problem;
use crate::placement::{PlacementLimits, PlacementReply, PlacementRequest};
use crate::plan::{self, Configured, Plan, PlanRequest};

/// What a steady load would need
///
/// With `pool`, whatever is left out is that pool's: its SLAs in force, its measured rates and what
/// it has learnt of the service. What is neither stated nor learnt yet must be given.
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

/// Where VMs would be placed, and how well
#[utoipa::path(post, path = "/v1/placements", tag = "what-if",
    request_body(content = PlacementRequest, example = json!({"generate": {"hosts": 10, "vms": 50}, "policy": "mbfd"})),
    responses((status = 200, description = "Each policy's placement and scores.", body = PlacementReply)),
)]
pub(super) async fn place(State(app): State<App>, body: JsonText) -> Result<Response, Problem> {
    let answer = app.capacity.answer(move || {
        let answer = body
            .parse::<PlacementRequest>()?
            .answer(PlacementLimits::SERVER);
        answer.map_err(|refusal| Problem::invalid(&refusal.field, refusal.message))
    });
    let reply = answer.await??;
    app.capacity.render_json(|| reply).await
}
