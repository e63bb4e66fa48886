//! Changes as server-sent events.

use std::collections::HashMap;
use std::time::Duration;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use axum::response::sse::{Event, Sse};
use futures_util::stream::{self, StreamExt};
use serde::Deserialize;
use serde_json::json;
use tokio::sync::OwnedSemaphorePermit;
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::time::{Instant, timeout_at};
use utoipa::IntoParams;

use crate::api::App;
use crate::api::extract::Params;
use crate::api::problem::Problem;
use crate::config::server::Role;
use crate::daemon::{Change, ChangeKind};

/// Keeps proxies from closing a quiet stream, and finds readers that have gone.
/// Well under the minute after which proxies commonly close a silent connection.
const HEARTBEAT: Duration = Duration::from_secs(10);

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct EventsParams {
    /// Only this pool's changes.
    pool: Option<String>,
}

/// Changes, as they happen
///
/// `sync` comes first, and again whenever events were lost: read the state afresh. `decision` holds
/// a decision whose replicas, warnings or unmet demand differ from the one before. `settings` and
/// `removed` name a pool.
#[utoipa::path(get, path = "/v1/events", tag = "arbiter", params(EventsParams), responses(
    (status = 200, description = "A stream without an end.", body = String, content_type = "text/event-stream"),
    (status = 404, description = "There is no such pool.", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn events(
    State(app): State<App>,
    Params(EventsParams { pool }): Params<EventsParams>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Problem> {
    if let Some(pool) = &pool {
        app.daemon.pool(pool)?;
    }
    let feed = Feed {
        _place: app.capacity.open_event_stream()?,
        changes: app.daemon.changes(),
        limited_by: HashMap::new(),
        app,
        pool,
        headers,
    };
    let first = stream::iter([feed.sync()]);
    let rest = stream::unfold(feed, async |mut feed| Some((feed.next().await?, feed)));
    // nginx would otherwise hold events back.
    Ok(([("x-accel-buffering", "no")], Sse::new(first.chain(rest))))
}

struct Feed {
    app: App,
    pool: Option<String>,
    headers: HeaderMap,
    changes: broadcast::Receiver<Change>,
    /// The replicas that limits gave or took, as last sent. Under a grant only this shows new demand.
    limited_by: HashMap<String, i64>,
    _place: OwnedSemaphorePermit,
}

type Sent = Result<Event, axum::Error>;

impl Feed {
    /// Ends when the daemon stops or the reader's token is withdrawn.
    async fn next(&mut self) -> Option<Sent> {
        let (shutdown, heartbeat) = (self.app.shutdown.clone(), Instant::now() + HEARTBEAT);
        let event = loop {
            let received = timeout_at(heartbeat, self.changes.recv());
            match shutdown.run_until_cancelled(received).await? {
                Ok(Ok(change)) => match self.describe(&change) {
                    Some(event) => break event,
                    None => continue,
                },
                Ok(Err(RecvError::Lagged(_))) => {
                    self.changes = self.changes.resubscribe();
                    break self.sync();
                }
                Ok(Err(RecvError::Closed)) => return None,
                Err(_) => break Ok(Event::default().comment("alive")),
            }
        };
        self.app.access.authorize(&self.headers, Role::Read).ok()?;
        Some(event)
    }

    fn sync(&self) -> Sent {
        let now = json!({"time": self.app.daemon.now()});
        Event::default().event("sync").json_data(now)
    }

    fn describe(&mut self, change: &Change) -> Option<Sent> {
        let pool = &*change.pool;
        if self.pool.as_ref().is_some_and(|wanted| wanted != pool) {
            return None;
        }
        let named = |name| {
            Some(
                Event::default()
                    .event(name)
                    .json_data(json!({"pool": pool})),
            )
        };
        match change.kind {
            ChangeKind::Settings => named("settings"),
            ChangeKind::Removed => {
                self.limited_by.remove(pool);
                named("removed")
            }
            ChangeKind::Decided | ChangeKind::Held => {
                let decision = self.app.daemon.pool(pool).ok()?.decision.clone()?;
                let limit = decision.breakdown.limit;
                let before = match limit {
                    0 => self.limited_by.remove(pool),
                    _ => self.limited_by.insert(pool.to_owned(), limit),
                };
                let is_news = change.kind == ChangeKind::Decided || before.unwrap_or(0) != limit;
                is_news.then(|| Event::default().event("decision").json_data(decision))
            }
        }
    }
}
