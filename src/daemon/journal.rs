//! The leader's records wait here to be written in batches, so that no pool waits on the database.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use crate::model::Decision;
use crate::outbound::locked;
use crate::store::{Batch, Record};

/// How long records that nobody waits for may gather.
const LINGER: Duration = Duration::from_millis(500);
/// How long a reader of the store waits for queued records, before it makes do without them.
pub(super) const BEFORE_READING: Duration = Duration::from_secs(1);
/// Above this many queued bytes, records stop gathering, so that the queue is seldom crowded.
const ENOUGH: usize = CROWDED / 4;
/// Above this many queued bytes, checkpoints wait for a later tick.
const CROWDED: usize = 8 << 20;
/// Above this many, the queue is dropped, and checkpoints make up for it once there is room.
const FULL: usize = 32 << 20;

/// Lasts for one spell of leadership.
pub(crate) struct Journal {
    pub fence: u64,
    queue: Mutex<Unwritten>,
    has_work: Notify,
    is_awaited: Notify,
    progress: watch::Sender<Progress>,
    gaps: AtomicU64,
}

#[derive(Default)]
struct Unwritten {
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

    fn enqueue(&self, add: impl FnOnce(&mut Unwritten)) {
        let mut queue = locked(&self.queue);
        add(&mut queue);
        queue.queued += 1;
        self.has_work.notify_one();
        if queue.bytes > ENOUGH {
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

    /// Waits for records and lets more gather. Gives them with the mark for [`Journal::note_written`].
    pub(super) async fn next_batch(&self) -> (Batch, u64) {
        loop {
            self.has_work.notified().await;
            let _ = timeout(LINGER, self.is_awaited.notified()).await;
            let mut queue = locked(&self.queue);
            if self.progress.borrow().written < queue.queued {
                queue.bytes = 0;
                return (std::mem::take(&mut queue.batch), queue.queued);
            }
        }
    }

    pub(super) fn note_written(&self, mark: u64) {
        self.progress.send_replace(Progress {
            written: mark,
            is_failing: false,
        });
    }

    pub(super) fn note_failure(&self) {
        self.progress
            .send_modify(|progress| progress.is_failing = true);
    }
}
