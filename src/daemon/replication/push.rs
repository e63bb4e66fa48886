//! Pushed observations. The leader learns them at once; a follower leaves them in the store's inbox.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use crate::daemon::journal::Journal;
use crate::daemon::memory::stored;
use crate::daemon::pools::Pool;
use crate::daemon::refusal::Refusal;
use crate::daemon::shared::{Phase, Shared};
use crate::model::units::{epoch_seconds, timestamp};
use crate::model::{Observation, Rejected};
use crate::store::{PAGE, StoreError};

/// The longest that a reply waits for the store. Past it, the loop has the observations all the same.
const STORING: Duration = Duration::from_secs(2);
/// How long a push waits for a daemon that is reading its state, before it is told to try again.
const STARTING: Duration = Duration::from_secs(5);
/// Observations learnt between two chances for other tasks to run.
const STRIDE: usize = 64;
/// Seconds between observations of one batch that have no time: the least that the clock tells apart.
const UNTIMED_APART: f64 = 1e-3;

/// What became of a batch of observations.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Pushed {
    pub accepted: usize,
    /// Those that were late, repeated or from the future, by their place in the batch.
    pub rejected: Vec<(usize, Rejected)>,
}

pub(crate) async fn push(
    shared: &Shared,
    batch: Vec<Observation>,
) -> Result<Pushed, (usize, Refusal)> {
    let mut pools = Vec::new();
    for (index, observation) in batch.iter().enumerate() {
        let pool = shared
            .registry
            .get(&observation.pool)
            .map_err(|refusal| (index, refusal))?;
        let invalid = |Rejected { field, message }| (index, Refusal::Invalid { field, message });
        observation
            .check_names(&pool.status().settings)
            .map_err(invalid)?;
        pools.push(pool);
    }
    let mut phase = shared.phase.subscribe();
    let _ = timeout(
        STARTING,
        phase.wait_for(|phase| !matches!(phase, Phase::Starting)),
    )
    .await;

    let is_running = matches!(*phase.borrow(), Phase::Following | Phase::Leading(_));
    match shared.journal() {
        Some(journal) => {
            let pushed = learn(shared, &journal, pools.into_iter().zip(batch)).await;
            // Alone, a daemon steers on when its disk fails. Among peers, another may be about to.
            if journal.flush(STORING).await || !shared.has_peers() {
                return Ok(pushed);
            }
            Err((
                0,
                Refusal::Unavailable("the observations could not be stored; try again".to_owned()),
            ))
        }
        None if is_running && shared.has_peers() => forward(shared, pools, batch)
            .await
            .map_err(|refusal| (0, refusal)),
        None => Err((
            0,
            Refusal::Unavailable("the daemon is starting or stopping; try again".to_owned()),
        )),
    }
}

async fn learn(
    shared: &Shared,
    journal: &Journal,
    batch: impl Iterator<Item = (Arc<Pool>, Observation)>,
) -> Pushed {
    let mut pushed = Pushed::default();
    for (index, (pool, observation)) in batch.enumerate() {
        if index % STRIDE == STRIDE - 1 {
            tokio::task::yield_now().await;
        }
        let mut live = pool.lock();
        live.source.readings += 1;
        let learn = || live.observe(journal, shared.clock.now(), observation);
        match shared.health.timed(learn) {
            Ok(()) => pushed.accepted += 1,
            Err(rejected) => {
                live.source.failures += 1;
                pushed.rejected.push((index, rejected));
            }
        }
    }
    pushed
}

/// Tries the observations on copies of the pools, so that the reply is the one the leader would give.
async fn forward(
    shared: &Shared,
    pools: Vec<Arc<Pool>>,
    mut batch: Vec<Observation>,
) -> Result<Pushed, Refusal> {
    let now = shared.clock.now();
    let mut by_pool = BTreeMap::<_, Vec<_>>::new();
    for (index, pool) in pools.iter().enumerate() {
        by_pool.entry(&pool.name).or_default().push(index);
    }
    let mut rejected = BTreeMap::new();
    for places in by_pool.into_values() {
        // Those without a time happened now, in their order, whenever the leader reads them.
        for (order, index) in places.iter().enumerate() {
            batch[*index]
                .time
                .get_or_insert(timestamp(epoch_seconds(now) + order as f64 * UNTIMED_APART));
        }
        let mut trial = pools[places[0]].lock().memory.controller.clone();
        rejected.extend(
            places
                .into_iter()
                .filter_map(|index| Some((index, trial.observe(now, &batch[index]).err()?))),
        );
        tokio::task::yield_now().await;
    }
    let accepted: Vec<_> = (0..batch.len())
        .filter(|index| !rejected.contains_key(index))
        .map(|index| &batch[index])
        .collect();
    if !accepted.is_empty() {
        let message = stored::write_message(&accepted)
            .map_err(|error| Refusal::Unavailable(error.to_string()))?;
        shared.store.post(&message).await.map_err(|error| {
            shared.health.count_failure(&error);
            Refusal::Unavailable(format!(
                "the observations could not be passed to the leader: {error}"
            ))
        })?;
    }
    Ok(Pushed {
        accepted: accepted.len(),
        rejected: rejected.into_iter().collect(),
    })
}

/// KEDA keeps one connection, which may be to a follower. The leader must not take that for silence.
pub(crate) async fn forward_keda_calls(shared: &Shared) {
    const REPORTS_BEFORE_STALE: f64 = 6.0;
    let calls = shared.registry.world.keda_calls();
    let Some(calls) = calls.filter(|_| shared.has_peers()) else {
        return;
    };
    let mut reported = Instant::now();
    loop {
        let pause = shared.config().control.stale_after / REPORTS_BEFORE_STALE;
        tokio::time::sleep(shared.clock.real(pause)).await;
        let recent = calls.since(std::mem::replace(&mut reported, Instant::now()));
        if !recent.is_empty()
            && shared.journal().is_none()
            && let Ok(message) = stored::write_keda_calls(&recent)
        {
            // A store that fails is reported by its other users, and the next report makes up for this one.
            let _ = shared.store.post(&message).await;
        }
    }
}

/// Learns what followers were sent, for as long as there is more and `patience` lasts.
pub(crate) async fn empty_inbox(
    shared: &Shared,
    journal: &Journal,
    patience: Duration,
) -> Result<(), StoreError> {
    let started = Instant::now();
    while shared.has_peers() && !journal.is_failing() && started.elapsed() < patience {
        let (ids, messages): (Vec<_>, Vec<_>) = shared.store.inbox().await?.into_iter().unzip();
        let count = ids.len() as u64;
        if count == 0 {
            break;
        }
        for message in messages {
            let batch = match stored::read_message(&message) {
                Ok(stored::Message::Observations(batch)) => batch,
                Ok(stored::Message::KedaCalls(all)) => {
                    if let Some(calls) = shared.registry.world.keda_calls() {
                        all.into_iter().for_each(|call| calls.note(call));
                    }
                    continue;
                }
                Err(cause) => {
                    tracing::error!(%cause, "a follower's message is damaged");
                    continue;
                }
            };
            let with_pool = |observation: Observation| {
                Some((shared.registry.get(&observation.pool).ok()?, observation))
            };
            learn(shared, journal, batch.into_iter().filter_map(with_pool)).await;
        }
        journal.consume(ids);
        if !journal.flush(STORING).await || count < PAGE {
            break;
        }
    }
    Ok(())
}
