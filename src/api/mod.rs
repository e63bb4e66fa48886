//! Routes, metrics and the dashboard: views of the daemon's status.

mod access;
mod connection;
mod extract;
mod limits;
mod metrics;
mod openapi;
pub(crate) mod overview;
mod problem;
mod routes;
mod server;
pub(crate) mod tls;
mod tokens;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use crate::daemon::Handle;

pub(crate) use server::{Server, ServerError, check};
pub(crate) use tokens::{Denied, Tokens, first_token};

/// What all requests share.
struct AppState {
    daemon: Handle,
    access: access::Access,
    capacity: limits::Capacity,
    requests: metrics::RequestCounts,
    shutdown: CancellationToken,
}

type App = Arc<AppState>;
