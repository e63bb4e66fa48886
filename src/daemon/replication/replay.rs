//! Reads the journal into the pools: at start, and all the while on a follower.
//!
//! A record that cannot be read is passed over, so that it stops no pool from being steered.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::daemon::memory::stored::Unreadable;
use crate::daemon::pools::Pool;
use crate::daemon::shared::Shared;
use crate::store::{HOSTS, StoreError, StoredRecord};

/// Reads up to the journal's end.
pub(crate) async fn catch_up(shared: &Arc<Shared>) -> Result<(), StoreError> {
    loop {
        let records = shared
            .store
            .journal_after(shared.cursor.load(Ordering::Relaxed), None)
            .await?;
        let Some(last) = records.last().map(|record| record.id) else {
            return Ok(());
        };
        let (pools, daemon) = (shared.registry.all(), shared.clone());
        let work = move || {
            for record in &records {
                if let Some(pool) = pools.get(record.pool.as_str()) {
                    take_in(&daemon, pool, record);
                } else if record.pool == HOSTS
                    && let Err(cause) = contents(record).and_then(|data| daemon.hosts.replay(data))
                {
                    tracing::warn!(
                        cause = in_brief(&cause),
                        "the hosts' counters cannot be read"
                    );
                }
            }
        };
        tokio::task::spawn_blocking(work)
            .await
            .map_err(|error| StoreError::Damaged(error.to_string()))?;
        shared.cursor.store(last, Ordering::Relaxed);
    }
}

/// Gives a pool that is added whatever it had learnt before, as far as the others have read.
pub(crate) async fn recall(shared: &Shared, pool: &Pool) -> Result<(), StoreError> {
    each_record(shared, &pool.name, |record| take_in(shared, pool, record)).await
}

/// Goes through one pool's records, as far as the journal has been read.
pub(super) async fn each_record(
    shared: &Shared,
    pool: &str,
    mut visit: impl FnMut(&StoredRecord),
) -> Result<(), StoreError> {
    let mut after = 0;
    loop {
        let mut records = shared.store.journal_after(after, Some(pool)).await?;
        records.retain(|record| record.id <= shared.cursor.load(Ordering::Relaxed));
        let Some(last) = records.last() else {
            return Ok(());
        };
        after = last.id;
        records.iter().for_each(&mut visit);
    }
}

pub(super) fn contents(record: &StoredRecord) -> Result<&[u8], Unreadable> {
    record.data.as_deref().ok_or(Unreadable::Checksum)
}

/// A cause may quote the record, so it is made fit for a log, a terminal and a column of text.
pub(super) fn in_brief(cause: &Unreadable) -> String {
    crate::outbound::excerpt(&cause.to_string())
}

fn take_in(shared: &Shared, pool: &Pool, record: &StoredRecord) {
    match pool.update(shared.clock.now(), |live| live.replay(contents(record)?)) {
        Ok(Some(change)) => shared.registry.announce(&pool.name, change),
        Ok(None) => {}
        Err(cause) => {
            let mut live = pool.lock();
            live.is_unrecorded = true;
            if !std::mem::replace(&mut live.has_missed_a_record, true) {
                tracing::warn!(
                    pool = &*pool.name,
                    cause = in_brief(&cause),
                    "a stored record cannot be read, so the pool relearns what it held"
                );
            }
        }
    }
}
