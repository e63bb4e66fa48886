//! Keeps the records that this instance could not read, before its own checkpoints replace them.
//!
//! Only an instance that is about to steer does so. While another leads, that one has the pool
//! whole in its memory, and its next checkpoint loses nothing.

use std::sync::Arc;

use super::replay::{contents, each_record, in_brief};
use crate::daemon::memory::Memory;
use crate::daemon::memory::stored::{self, Unreadable};
use crate::daemon::pools::Pool;
use crate::daemon::shared::Shared;
use crate::model::units::{DAY, epoch_seconds, timestamp};
use crate::store::{HOSTS, StoreError};

/// How long status and metrics tell of it: until the pool has seen every day of the week again.
const WARNED_FOR: f64 = 7.0 * DAY;

/// Sets aside what cannot be read of these pools' records and of the hosts'. Can be tried again.
pub(crate) async fn unreadable_records(
    shared: &Shared,
    fence: u64,
    pools: &[Arc<Pool>],
) -> Result<(), StoreError> {
    let mut found = unreadable(shared, HOSTS, |data| stored::read_hosts(data).map(drop)).await?;
    for pool in pools {
        if pool.lock().has_missed_a_record {
            let settings = pool.status().settings.clone();
            found.extend(
                unreadable(shared, &pool.name, |data| Memory::check(&settings, data)).await?,
            );
        }
    }
    if !found.is_empty() {
        shared
            .store
            .set_aside(fence, shared.clock.now(), &found)
            .await?;
        tracing::warn!(
            records = found.len(),
            "unreadable records were set aside, and are kept in the table provisiond_set_aside"
        );
        refresh_warnings(shared).await;
    }
    Ok(())
}

/// Each with its id and the cause.
async fn unreadable(
    shared: &Shared,
    pool: &str,
    check: impl Fn(&[u8]) -> Result<(), Unreadable>,
) -> Result<Vec<(u64, String)>, StoreError> {
    let mut found = Vec::new();
    each_record(shared, pool, |record| {
        if let Err(cause) = contents(record).and_then(&check) {
            found.push((record.id, in_brief(&cause)));
        }
    })
    .await?;
    Ok(found)
}

/// The warnings come from the store, so they outlast a restart and every instance gives them.
pub(crate) async fn refresh_warnings(shared: &Shared) {
    let since = timestamp(epoch_seconds(shared.clock.now()) - WARNED_FOR);
    match shared.store.set_aside_since(since).await {
        Ok(set_aside) => shared.health.note_set_aside(set_aside),
        Err(error) => shared.health.count_failure(&error),
    }
}
