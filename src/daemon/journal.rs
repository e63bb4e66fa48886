//! Writes the leader's records behind the loop, in batches, so that no pool waits on the database.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use super::health::Channel;
use super::shared::Shared;
use crate::model::Decision;
use crate::outbound::locked;
use crate::store::{Batch, Record, StoreError};

/// How long records that nobody waits for may gather.
const LINGER: Duration = Duration::from_millis(500);
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// Above this many queued bytes, checkpoints wait for a later tick.
const CROWDED: usize = 8 << 20;
/// Above this many, the queue is dropped, and checkpoints make up for it once there is room.
const FULL: usize = 32 << 20;

/// One spell of leadership.
pub(super) struct Journal {
    pub fence: u64,
    queue: Mutex<Queue>,
    has_work: Notify,
    is_awaited: Notify,
    progress: watch::Sender<Progress>,
    gaps: AtomicU64,
}

#[derive(Default)]
struct Queue {
    batch: Batch,
    bytes: usize,
    /// Counts everything ever queued.
    queued: u64,
}

#[derive(Default, Clone, Copy)]
struct Progress {
    written: u64,
    is_failing: bool,
}

impl Journal {
    pub(super) fn new(fence: u64) -> Self {
        Self {
            fence,
            queue: Mutex::default(),
            has_work: Notify::new(),
            is_awaited: Notify::new(),
            progress: watch::Sender::default(),
            gaps: AtomicU64::new(0),
        }
    }

    /// `logged` also enters the decision log.
    pub(super) fn append(&self, record: Record, logged: Option<Arc<Decision>>) {
        self.enqueue(|queue| {
            if queue.bytes > FULL {
                (queue.batch, queue.bytes) = (Batch::default(), 0);
                self.gaps.fetch_add(1, Ordering::Relaxed);
            }
            queue.bytes += record.data.len();
            queue.batch.records.push(record);
            queue.batch.decisions.extend(logged);
        });
    }

    /// Removes messages from the inbox, together with the records made of them.
    pub(super) fn consume(&self, messages: Vec<u64>) {
        self.enqueue(|queue| queue.batch.consumed.extend(messages));
    }

    fn enqueue(&self, add: impl FnOnce(&mut Queue)) {
        let mut queue = locked(&self.queue);
        add(&mut queue);
        queue.queued += 1;
        self.has_work.notify_one();
        if queue.bytes > CROWDED / 4 {
            self.is_awaited.notify_one();
        }
    }

    /// How often records were dropped. A pool whose checkpoint is older needs a new one.
    pub(super) fn gaps(&self) -> u64 {
        self.gaps.load(Ordering::Relaxed)
    }

    pub(super) fn has_room(&self) -> bool {
        !self.is_failing() && locked(&self.queue).bytes < CROWDED
    }

    pub(super) fn is_failing(&self) -> bool {
        self.progress.borrow().is_failing
    }

    /// Waits until all that is queued is stored, but no longer than `limit`, and not at all
    /// while the store fails. Says whether it is stored.
    pub(super) async fn flush(&self, limit: Duration) -> bool {
        let queued = locked(&self.queue).queued;
        let mut progress = self.progress.subscribe();
        if progress.borrow().written < queued {
            self.is_awaited.notify_one();
        }
        let settled =
            progress.wait_for(|progress| progress.written >= queued || progress.is_failing);
        matches!(timeout(limit, settled).await, Ok(Ok(progress)) if progress.written >= queued)
    }

    /// Runs until it is dropped, or until another instance has the lease.
    pub(super) async fn write(&self, shared: &Shared) {
        loop {
            self.has_work.notified().await;
            let _ = timeout(LINGER, self.is_awaited.notified()).await;
            let (batch, queued) = {
                let mut queue = locked(&self.queue);
                queue.bytes = 0;
                (std::mem::take(&mut queue.batch), queue.queued)
            };
            while self.progress.borrow().written < queued {
                let kept = shared.config().state.decisions_kept;
                match shared.health.watch(
                    Channel::Journal,
                    shared.store.append(self.fence, &batch, kept).await,
                ) {
                    Ok(last) => {
                        shared
                            .cursor
                            .fetch_max(last.unwrap_or(0), Ordering::Relaxed);
                        self.progress.send_replace(Progress {
                            written: queued,
                            is_failing: false,
                        });
                    }
                    Err(error) => {
                        self.progress
                            .send_modify(|progress| progress.is_failing = true);
                        if error == StoreError::Fenced {
                            return shared.leadership.lose(self.fence);
                        }
                        sleep(RETRY_AFTER).await;
                    }
                }
            }
        }
    }
}
