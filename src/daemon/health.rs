//! Counts how the loop, the store and reloads are doing.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use super::clock::Stopwatch;
use super::status::{LoopHealth, ReloadStatus, StoreHealth};
use crate::outbound::locked;
use crate::store::{SetAside, StoreError};

/// A tick counts as late after this part of the interval, which the scheduler's own delays never reach.
const LATE_AFTER_ONE_PART_IN: u32 = 10;
/// Keeps the status small when every pool is hit. The metrics have them all.
const MOST_SET_ASIDE_SHOWN: usize = 100;

/// Uses of the store that fail apart from each other: on a full disk, reading still works.
#[derive(Clone, Copy)]
pub(crate) enum Channel {
    Journal,
    Reading,
    Lease,
}

#[derive(Default)]
pub(crate) struct Health {
    ticks: Mutex<(LoopHealth, Option<Instant>)>,
    store: Mutex<StoreFaults>,
    pub reload: Mutex<ReloadStatus>,
    /// Whether the pools that others declare can be kept up to date; absent where none do.
    pub follows_declared: Mutex<Option<bool>>,
}

#[derive(Default)]
struct StoreFaults {
    by_channel: [Option<String>; 3],
    count: u64,
    /// The latest first.
    set_aside: Arc<[SetAside]>,
}

impl Health {
    pub(super) fn count_tick(&self, now: Timestamp, late_by: Duration, interval: Duration) {
        let (health, last) = &mut *locked(&self.ticks);
        *last = Some(Instant::now());
        health.last_tick = Some(now);
        health.ticks += 1;
        health.late_ticks += u64::from(late_by > interval / LATE_AFTER_ONE_PART_IN);
        health.lateness += late_by.as_secs_f64();
    }

    /// Counts the time that some learning or deciding takes.
    pub(super) fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        let stopwatch = Stopwatch::start();
        let result = work();
        let (elapsed, cpu) = stopwatch.stop();
        let health = &mut locked(&self.ticks).0;
        health.decide_time += elapsed;
        health.decide_cpu_time += cpu;
        result
    }

    /// A new leader's silence is timed from now.
    pub(super) fn expect_ticks(&self) {
        locked(&self.ticks).1 = Some(Instant::now());
    }

    pub(super) fn silence(&self) -> Duration {
        locked(&self.ticks)
            .1
            .map_or(Duration::ZERO, |last| last.elapsed())
    }

    pub(super) fn control_loop(&self, interval: f64) -> LoopHealth {
        LoopHealth {
            interval,
            ..locked(&self.ticks).0.clone()
        }
    }

    /// Notes how a use of the store went, and logs only a change.
    pub(super) fn watch<T>(
        &self,
        channel: Channel,
        result: Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let fault = result
            .as_ref()
            .err()
            .filter(|error| **error != StoreError::Fenced)
            .map(ToString::to_string);
        let mut store = locked(&self.store);
        let before = std::mem::replace(&mut store.by_channel[channel as usize], fault.clone());
        store.count += u64::from(fault.is_some());
        match fault {
            Some(cause) if before.as_ref() != Some(&cause) => {
                tracing::error!(cause, "the store failed")
            }
            None if before.is_some() && store.by_channel.iter().all(Option::is_none) => {
                tracing::info!("the store works again")
            }
            _ => {}
        }
        result
    }

    /// For a failure that is reported to the client who met it.
    pub(super) fn count_failure(&self, error: &StoreError) {
        locked(&self.store).count += 1;
        tracing::error!(cause = %error, "the store failed a request");
    }

    pub(super) fn clear(&self, channel: Channel) {
        locked(&self.store).by_channel[channel as usize] = None;
    }

    pub(super) fn note_set_aside(&self, set_aside: Vec<SetAside>) {
        locked(&self.store).set_aside = set_aside.into();
    }

    pub(super) fn set_aside(&self) -> Arc<[SetAside]> {
        locked(&self.store).set_aside.clone()
    }

    pub(super) fn store(&self, kind: &str) -> StoreHealth {
        let store = locked(&self.store);
        let error = store.by_channel.iter().flatten().next().cloned();
        StoreHealth {
            kind: kind.to_owned(),
            healthy: error.is_none(),
            error,
            failures: store.count,
            set_aside: store
                .set_aside
                .iter()
                .take(MOST_SET_ASIDE_SHOWN)
                .cloned()
                .collect(),
        }
    }
}
