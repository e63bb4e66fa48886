//! Writes objects' status when it matters, and their Events.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use hyper::{Method, StatusCode};
use jiff::Timestamp;
use serde::de::IgnoredAny;
use serde_json::json;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::definition::{API_VERSION, KIND, PLURAL};
use super::object::Object;
use super::status::{Event, Status};
use crate::outbound::kubernetes::{ApiError, Link};

/// Few enough to leave the server to the executors.
const AT_ONCE: usize = 4;
const PATIENCE: Duration = Duration::from_secs(10);
/// Figures that only drift are written at most once in so many intervals for each object,
const FIGURES_EVERY: u32 = 20;
/// and for at most so many objects in each interval.
const FIGURES_PER_INTERVAL: u32 = 10;
/// The intervals after which a write that the watch has not shown is tried again.
const RETRY_AFTER: u32 = 4;
/// What the API server takes in an Event.
const LONGEST_MESSAGE: usize = 1_024;

pub(super) struct Writer {
    link: Arc<Link>,
    turns: Arc<Semaphore>,
    /// By the object's UID.
    last: HashMap<String, Write>,
    /// When the next drifting figures may be written.
    next_figures: Instant,
}

struct Write {
    at: Instant,
    /// The object's version before, and the task.
    sent: Option<(String, AbortOnDropHandle<()>)>,
}

impl Writer {
    pub(super) fn new(link: Arc<Link>) -> Self {
        Self {
            link,
            turns: Arc::new(Semaphore::new(AT_ONCE)),
            last: HashMap::new(),
            next_figures: Instant::now(),
        }
    }

    /// Drops what is under way for the others.
    pub(super) fn keep_only(&mut self, is_kept: impl Fn(&str) -> bool) {
        self.last.retain(|uid, _| is_kept(uid));
    }

    /// Whether the object, as the watch has it, may still lack the last write.
    pub(super) fn is_busy_with(&self, object: &Object, interval: Duration) -> bool {
        let Some(Write {
            at,
            sent: Some((version, task)),
        }) = self.last.get(&object.uid)
        else {
            return false;
        };
        !task.is_finished() || (*version == object.version && at.elapsed() < interval * RETRY_AFTER)
    }

    /// Uses up a turn if it says yes.
    pub(super) fn are_figures_due(&mut self, object: &Object, interval: Duration) -> bool {
        let now = Instant::now();
        let last = (self.last.entry(object.uid.clone())).or_insert(Write {
            at: now,
            sent: None,
        });
        let is_due = now - last.at >= interval * FIGURES_EVERY && now >= self.next_figures;
        if is_due {
            last.at = now;
            // Turns that went unused are saved up for half an interval at most.
            let earliest = now.checked_sub(interval / 2).unwrap_or(now);
            self.next_figures = self.next_figures.max(earliest) + interval / FIGURES_PER_INTERVAL;
        }
        is_due
    }

    pub(super) fn write(&mut self, object: &Arc<Object>, status: Status, now: Timestamp) {
        let (link, turns, own) = (self.link.clone(), self.turns.clone(), object.clone());
        let task = tokio::spawn(async move {
            let _turn = turns.acquire().await;
            // A conflict means a newer object, which the watch will bring.
            let is_expected = |error: &ApiError| {
                matches!(
                    error.status(),
                    Some(StatusCode::CONFLICT | StatusCode::NOT_FOUND)
                )
            };
            match timeout(PATIENCE, send(&link, &own, &status, now)).await {
                Ok(Err(cause)) if !is_expected(&cause) => {
                    tracing::warn!(pool = own.pool_name(), %cause, "the object's status or Event was not written");
                }
                _ => {}
            }
        });
        let sent = Some((object.version.clone(), AbortOnDropHandle::new(task)));
        self.last.insert(
            object.uid.clone(),
            Write {
                at: Instant::now(),
                sent,
            },
        );
    }
}

/// With the version, the Events are those of just this change, and none is sent twice.
async fn send(
    link: &Link,
    object: &Object,
    status: &Status,
    now: Timestamp,
) -> Result<(), ApiError> {
    let Object {
        namespace, name, ..
    } = object;
    let cluster = link.cluster().await?;
    let path = format!(
        "/apis/{API_VERSION}/namespaces/{namespace}/{PLURAL}/{name}/status?fieldManager=provisiond"
    );
    let body = json!({
        "apiVersion": API_VERSION,
        "kind": KIND,
        "metadata": {"name": name, "resourceVersion": object.version},
        "status": status,
    });
    cluster
        .call::<IgnoredAny>(Method::PUT, &path, Some(body))
        .await?;
    for Event {
        is_warning,
        reason,
        message,
    } in status.events_after(&object.status)
    {
        let time = format!("{now:.0}");
        let event = json!({
            "metadata": {"generateName": format!("{name}-")},
            "involvedObject": {"apiVersion": API_VERSION, "kind": KIND, "namespace": namespace, "name": name, "uid": object.uid},
            "type": if is_warning { "Warning" } else { "Normal" },
            "reason": reason,
            "message": message[..message.floor_char_boundary(LONGEST_MESSAGE)],
            "source": {"component": "provisiond"},
            "firstTimestamp": time,
            "lastTimestamp": time,
            "count": 1,
        });
        let path = format!("/api/v1/namespaces/{namespace}/events");
        cluster
            .call::<IgnoredAny>(Method::POST, &path, Some(event))
            .await?;
    }
    Ok(())
}
