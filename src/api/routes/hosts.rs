//! The route that shows the configured hosts.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::paging;
use crate::api::App;
use crate::api::extract::Params;
use crate::api::limits::PAGE;
use crate::api::problem::Problem;
use crate::datacentre::hosting::HostsView;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct HostsParams {
    /// Only hosts that hold a replica of this pool.
    pool: Option<String>,
    /// How many hosts to skip.
    offset: Option<usize>,
    #[param(minimum = 1, maximum = 1000, default = 1000)]
    limit: Option<usize>,
}

/// Some of the hosts, in the inventory's order, and the figures of them all.
#[derive(Serialize, ToSchema)]
struct HostsPage {
    #[serde(flatten)]
    view: HostsView,
    /// How many hosts were found, on all pages.
    matches: usize,
}

/// The hosts, what is on them, and their energy and balance
#[utoipa::path(get, path = "/v1/hosts", tag = "pools", params(HostsParams), responses(
    (status = 200, description = "One page.", body = HostsPage),
    (status = 404, description = "No hosts are configured, or there is no such pool.", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn list_hosts(
    State(app): State<App>,
    Params(HostsParams {
        pool,
        offset,
        limit,
    }): Params<HostsParams>,
) -> Result<Response, Problem> {
    let limit = paging::limit(limit, PAGE)?;
    if let Some(pool) = &pool {
        app.daemon.pool(pool)?;
    }
    if app.daemon.config().placement.is_none() {
        let detail = "no hosts are configured; add a [placement] table";
        return Err(Problem::new(StatusCode::NOT_FOUND, detail));
    }
    let daemon = app.daemon.clone();
    let page = move || {
        let mut view = HostsView::clone(&daemon.hosts().unwrap_or_default());
        if let Some(pool) = &pool {
            view.hosts.retain(|host| host.replicas.contains_key(pool));
        }
        let matches = view.hosts.len();
        view.hosts.drain(..offset.unwrap_or(0).min(matches));
        view.hosts.truncate(limit);
        HostsPage { view, matches }
    };
    app.capacity.render_json(page).await
}
