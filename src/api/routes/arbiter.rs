//! Routes for a global arbiter: what each pool wants, and what it is granted.

use std::sync::Arc;

use axum::extract::{Extension, State};
use axum::http::StatusCode;
use axum::response::Response;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{paging, pools};
use crate::api::App;
use crate::api::access::Actor;
use crate::api::extract::{Json, Names, Params};
use crate::api::limits::PAGE;
use crate::api::problem::Problem;
use crate::daemon::{Grant, Handle, PoolStatus, Refusal};
use crate::model::units::{DAY, HOUR, Seconds, epoch_seconds};
use crate::model::{Demand, OutlookPoint};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct DemandParams {
    /// Only this pool.
    pool: Option<String>,
    /// How far `ahead` reaches, up to a day: seconds, or a duration with a unit. `0` is much cheaper.
    #[param(default = "6h", example = "1h")]
    horizon: Option<String>,
    /// The previous page's `next`.
    after: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 1000)]
    limit: Option<usize>,
}

/// The pools' demand, in order of name.
#[derive(Serialize, ToSchema)]
struct DemandPage {
    /// The daemon's clock.
    time: Timestamp,
    pools: Vec<PoolDemand>,
    /// The `after` that gives the next page; `null` on the last.
    next: Option<String>,
}

/// What one pool wants.
#[derive(Serialize, ToSchema)]
struct PoolDemand {
    pool: String,
    #[serde(flatten)]
    demand: Arc<Demand>,
    /// Replicas that are serving, where known.
    ready: Option<u32>,
    grant: Option<Grant>,
    /// Seconds from asking for a replica until it serves, as planned on: stated or learnt.
    startup: f64,
    ahead: Vec<Need>,
}

/// The replicas that should be serving by a time.
#[derive(Serialize, ToSchema)]
struct Need {
    time: Timestamp,
    replicas: u32,
}

/// What each pool needs now and later, and what a replica more or fewer is worth
#[utoipa::path(get, path = "/v1/demand", tag = "arbiter", params(DemandParams), responses(
    (status = 200, description = "One page.", body = DemandPage),
    (status = 404, description = "There is no such pool.", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn demand(
    State(app): State<App>,
    Params(params): Params<DemandParams>,
) -> Result<Response, Problem> {
    let limit = paging::limit(params.limit, PAGE)?;
    let horizon = pools::span("horizon", params.horizon.as_deref(), 6.0 * HOUR, DAY)?;
    let chosen = match &params.pool {
        Some(pool) => vec![app.daemon.pool(pool)?],
        None => app.daemon.pools(),
    };
    let (chosen, next) = paging::pools_after(chosen, params.after.as_deref(), limit);
    let (time, mut pools) = (app.daemon.now(), Vec::new());
    for pool in chosen {
        match demand_of(&app.daemon, &pool, horizon).await {
            // A reload has removed it meanwhile.
            Err(Refusal::NotFound(_)) => {}
            demand => pools.push(demand?),
        }
    }
    let page = DemandPage { time, pools, next };
    app.capacity.render_json(|| page).await
}

async fn demand_of(
    daemon: &Handle,
    pool: &PoolStatus,
    horizon: f64,
) -> Result<PoolDemand, Refusal> {
    let mut ahead = Vec::new();
    if horizon > 0.0 {
        let outlook = daemon.outlook(&pool.name).await?;
        let end = epoch_seconds(daemon.now()) + horizon;
        let within = outlook
            .points
            .iter()
            .take_while(|point| epoch_seconds(point.time) <= end);
        ahead.extend(within.map(|&OutlookPoint { time, replicas, .. }| Need { time, replicas }));
    }
    let startups = pool.state.learnt.iter().map(|group| group.planned_startup);
    Ok(PoolDemand {
        pool: pool.name.clone(),
        demand: daemon.demand(&pool.name).await?,
        ready: pool.state.ready,
        grant: pool.grant.clone(),
        startup: startups.reduce(f64::max).unwrap_or(pool.settings.startup),
        ahead,
    })
}

/// A cap on a pool.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"replicas": 10, "ttl": 300}))]
pub(super) struct GrantRequest {
    /// The most replicas that the pool may have.
    replicas: u32,
    /// How long the cap lasts, up to 30 days.
    ttl: Seconds,
}

/// Cap a pool until an expiry
#[utoipa::path(put, path = "/v1/pools/{pool}/grant", tag = "arbiter", params(("pool" = String, Path)),
    request_body = GrantRequest,
    responses((status = 200, description = "It is stored, and applies at the next tick.", body = Grant)),
)]
pub(super) async fn put_grant(
    State(app): State<App>,
    Names(pool): Names<String>,
    Extension(Actor(actor)): Extension<Actor>,
    Json(request): Json<GrantRequest>,
) -> Result<axum::Json<Grant>, Problem> {
    let stored = app
        .daemon
        .set_grant(&pool, request.replicas, request.ttl.0, &actor);
    Ok(axum::Json(stored.await?))
}

/// Lift a pool's cap
#[utoipa::path(delete, path = "/v1/pools/{pool}/grant", tag = "arbiter", params(("pool" = String, Path)), responses(
    (status = 204, description = "The pool has no grant."),
))]
pub(super) async fn delete_grant(
    State(app): State<App>,
    Names(pool): Names<String>,
    Extension(Actor(actor)): Extension<Actor>,
) -> Result<StatusCode, Problem> {
    app.daemon.delete_grant(&pool, &actor).await?;
    Ok(StatusCode::NO_CONTENT)
}
