//! Reads the journal into the pools: at start, and all the while on a follower.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::daemon::pools::Pool;
use crate::daemon::shared::Shared;
use crate::store::{HOSTS, StoreError, StoredRecord};

/// What to do about a record that cannot be read.
#[derive(Clone, Copy)]
pub(crate) enum OnDamage {
    Stop,
    /// A running daemon must stay able to steer. The pool's next checkpoint replaces the record.
    Report,
}

/// Reads up to the journal's end.
pub(crate) async fn catch_up(shared: &Arc<Shared>, on_damage: OnDamage) -> Result<(), StoreError> {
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
            records.into_iter().try_for_each(|record| {
                let pool = pools.get(record.pool.as_str());
                match (
                    take_in(&daemon, pool.map(|pool| &**pool), record),
                    on_damage,
                ) {
                    (Err(error), OnDamage::Report) => {
                        daemon.health.count_failure(&error);
                        pool.inspect(|pool| pool.lock().is_unrecorded = true);
                        Ok(())
                    }
                    (result, _) => result,
                }
            })
        };
        tokio::task::spawn_blocking(work)
            .await
            .map_err(|error| StoreError::Damaged(error.to_string()))??;
        shared.cursor.store(last, Ordering::Relaxed);
    }
}

/// Gives a pool that a reload adds whatever it had learnt before, as far as the others have read.
pub(crate) async fn recall(shared: &Shared, pool: &Pool) -> Result<(), StoreError> {
    let mut after = 0;
    loop {
        let mut records = shared.store.journal_after(after, Some(&pool.name)).await?;
        records.retain(|record| record.id <= shared.cursor.load(Ordering::Relaxed));
        let Some(last) = records.last() else {
            return Ok(());
        };
        after = last.id;
        records
            .into_iter()
            .try_for_each(|record| take_in(shared, Some(pool), record))?;
    }
}

fn take_in(shared: &Shared, pool: Option<&Pool>, record: StoredRecord) -> Result<(), StoreError> {
    let unreadable = |cause| {
        StoreError::Damaged(format!(
            "a record of pool {:?} cannot be read ({cause})",
            record.pool
        ))
    };
    if record.pool == HOSTS {
        return shared.hosts.replay(&record.data?).map_err(unreadable);
    }
    if let Some(pool) = pool {
        let data = record.data?;
        let change = pool
            .update(shared.clock.now(), |live| live.replay(&data))
            .map_err(unreadable)?;
        change
            .into_iter()
            .for_each(|kind| shared.registry.announce(&pool.name, kind));
    }
    Ok(())
}
