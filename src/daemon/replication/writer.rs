//! Carries the leader's records to the store.

use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::time::sleep;

use crate::daemon::health::Channel;
use crate::daemon::journal::Journal;
use crate::daemon::shared::Shared;
use crate::store::StoreError;

/// Soon enough to catch up within a tick, and no load on a database that is in trouble.
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// Runs until it is dropped, or until another instance has the lease.
pub(crate) async fn write(shared: &Shared, journal: &Journal) {
    loop {
        let (batch, mark) = journal.next_batch().await;
        let last = loop {
            let kept = shared.config().state.decisions_kept;
            let appended = shared.store.append(journal.fence, &batch, kept).await;
            match shared.health.watch(Channel::Journal, appended) {
                Ok(last) => break last,
                Err(error) => {
                    journal.note_failure();
                    if error == StoreError::Fenced {
                        return shared.leadership.lose(journal.fence);
                    }
                    sleep(RETRY_AFTER).await;
                }
            }
        };
        shared
            .cursor
            .fetch_max(last.unwrap_or(0), Ordering::Relaxed);
        journal.note_written(mark);
    }
}
