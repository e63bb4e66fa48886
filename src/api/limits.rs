//! Every bound on what callers may ask of the server.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::problem::Problem;

/// Half of the usual limit on open files, so that sources, executors and the store keep theirs.
pub(super) const CONNECTIONS: usize = 512;
/// They never end, so they may take only an eighth of the connections.
pub(super) const EVENT_STREAMS: usize = 64;
/// Room for a long token and a proxy's headers.
pub(super) const HEAD_BYTES: usize = 32 << 10;
/// For a setting, which takes a few hundred bytes.
pub(super) const SMALL_BODY: usize = 64 << 10;
/// For a batch of observations, or a what-if question.
pub(super) const LARGE_BODY: usize = 4 << 20;
/// All request bodies together.
const BODY_BYTES: usize = 64 << 20;
/// Twice as deep as any valid body, and far from the end of a parser's stack.
pub(super) const NESTING: usize = 16;
/// One observation for each pool of the largest daemon that is measured.
pub(super) const BATCH: usize = 10_000;
/// Far more than exporters give. Each is stored with its observation.
pub(super) const BUCKETS: usize = 1_000;
/// Keeps one reply to a few megabytes.
pub(super) const PAGE: usize = 1_000;

/// For a TLS handshake, a request's head, and its body, each. It also ends idle connections, so it
/// is no round number: a client that calls every 5 or 10 seconds must not race with it.
pub(super) const READ_TIME: Duration = Duration::from_secs(8);
/// A client that takes nothing for so long has gone, and must not keep its reply in memory.
pub(super) const WRITE_TIME: Duration = Duration::from_secs(30);
/// For a refused client to finish sending.
pub(super) const LINGER_TIME: Duration = Duration::from_secs(2);
/// How long costly work waits for its turn.
const QUEUE_TIME: Duration = Duration::from_secs(2);

/// Each can take a whole core, and the loop needs the others.
const WHAT_IF_QUESTIONS: usize = 1;
/// A few scrapers and a dashboard at once. With many pools, each reply takes tens of megabytes.
const LARGE_REPLIES: usize = 4;
/// Replies up to this size give their turn back at once, so a slow reader of one holds nobody up.
const LARGE_REPLY_BYTES: usize = 1 << 20;

/// What is left of the limits that requests share.
pub(super) struct Capacity {
    body_bytes: Arc<Semaphore>,
    event_streams: Arc<Semaphore>,
    questions: Arc<Semaphore>,
    large_replies: Arc<Semaphore>,
}

impl Capacity {
    pub(super) fn new() -> Self {
        let of = |permits| Arc::new(Semaphore::new(permits));
        Self {
            body_bytes: of(BODY_BYTES),
            event_streams: of(EVENT_STREAMS),
            questions: of(WHAT_IF_QUESTIONS),
            large_replies: of(LARGE_REPLIES),
        }
    }

    pub(super) fn hold_body_bytes(&self, bytes: usize) -> Result<OwnedSemaphorePermit, Problem> {
        let bytes = u32::try_from(bytes).unwrap_or(u32::MAX);
        let permit = self.body_bytes.clone().try_acquire_many_owned(bytes);
        permit.map_err(|_| Problem::busy("too many large requests are arriving at once"))
    }

    pub(super) fn open_event_stream(&self) -> Result<OwnedSemaphorePermit, Problem> {
        let permit = self.event_streams.clone().try_acquire_owned();
        permit.map_err(|_| Problem::busy(&format!("{EVENT_STREAMS} event streams are open")))
    }

    /// Answers a what-if question on a thread of its own. The turn lasts until the work ends, even
    /// if the caller hangs up.
    pub(super) async fn answer<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let turn = turn(
            &self.questions,
            "other what-if questions are being answered",
        )
        .await?;
        let (answer, _turn) = off_thread(move || (work(), turn)).await?;
        Ok(answer)
    }

    /// Makes a reply that grows with the number of pools. A large one keeps its turn until it has
    /// been sent, so that slow readers cannot fill the memory.
    pub(super) async fn render<E: Display + Send + 'static>(
        &self,
        content_type: &'static str,
        render: impl FnOnce() -> Result<String, E> + Send + 'static,
    ) -> Result<Response, Problem> {
        let turn = turn(&self.large_replies, "other large replies are being sent").await?;
        let (text, turn) = off_thread(move || (render(), turn)).await?;
        let text = text.map_err(Problem::internal)?;
        let _turn = (text.len() > LARGE_REPLY_BYTES).then_some(turn);
        let body = Bytes::from_owner(Rendered { text, _turn });
        Ok((StatusCode::OK, [(CONTENT_TYPE, content_type)], body).into_response())
    }

    pub(super) async fn render_json<T: Serialize>(
        &self,
        make: impl FnOnce() -> T + Send + 'static,
    ) -> Result<Response, Problem> {
        let render = || serde_json::to_string(&make());
        self.render("application/json", render).await
    }
}

struct Rendered {
    text: String,
    _turn: Option<OwnedSemaphorePermit>,
}

impl AsRef<[u8]> for Rendered {
    fn as_ref(&self) -> &[u8] {
        self.text.as_bytes()
    }
}

async fn turn(turns: &Arc<Semaphore>, cause: &str) -> Result<OwnedSemaphorePermit, Problem> {
    match tokio::time::timeout(QUEUE_TIME, turns.clone().acquire_owned()).await {
        Ok(Ok(turn)) => Ok(turn),
        _ => Err(Problem::busy(cause)),
    }
}

async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Problem> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(Problem::internal)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn unsent_large_replies_hold_up_further_ones() {
        let capacity = Capacity::new();
        let render = |bytes| {
            capacity.render("text/plain", move || {
                Ok::<_, std::fmt::Error>(" ".repeat(bytes))
            })
        };
        let mut unsent = Vec::new();
        for _ in 0..LARGE_REPLIES {
            unsent.push(render(LARGE_REPLY_BYTES).await.unwrap());
            unsent.push(render(LARGE_REPLY_BYTES + 1).await.unwrap());
        }
        assert_eq!(render(1).await.unwrap_err().status, 429);
        unsent.pop();
        assert!(render(1).await.is_ok());
    }

    #[tokio::test]
    async fn a_question_keeps_its_turn_after_its_caller_has_gone() {
        let capacity = Capacity::new();
        let (finish, finished) = std::sync::mpsc::channel::<()>();
        let abandoned = capacity.answer(move || finished.recv());
        assert!(
            tokio::time::timeout(Duration::ZERO, abandoned)
                .await
                .is_err()
        );
        assert_eq!(capacity.questions.available_permits(), 0);
        drop(finish);
        drop(capacity.questions.acquire().await);
        assert_eq!(capacity.answer(|| 1).await.unwrap(), 1);
    }

    #[test]
    fn bodies_share_one_allowance() {
        let capacity = Capacity::new();
        let held = capacity.hold_body_bytes(BODY_BYTES).unwrap();
        assert_eq!(capacity.hold_body_bytes(1).unwrap_err().status, 429);
        drop(held);
        assert!(capacity.hold_body_bytes(1).is_ok());
    }
}
