//! The replicas that serve and those still starting, as far as they are known.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::model::PoolSettings;

#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub(super) struct Fleet {
    /// The count last decided on.
    asked: Option<u32>,
    /// Of those, the ones still starting: when they are due, and how many. Oldest first.
    starting: VecDeque<(f64, u32)>,
    /// The latest count of ready replicas, and when it was read.
    seen: Option<(f64, u32)>,
    /// Since when clearly fewer are ready than were due at that time, and how many that was.
    shortfall: Option<(f64, u32)>,
}

impl Fleet {
    pub(super) fn see(&mut self, time: f64, ready: u32) {
        self.seen = Some((time, ready));
    }

    pub(super) fn advance(&mut self, now: f64, pool: &PoolSettings) {
        while self
            .starting
            .pop_front_if(|(due, _)| {
                *due <= now + 1e-3 || *due > now + 2.0 * pool.startup + pool.stale_after
            })
            .is_some()
        {}
        let Some((ready, due)) = self.ready(now, pool).zip(self.due()) else {
            self.shortfall = None;
            return;
        };
        // A growing pool whose replicas start a little late is always short, but never of the same ones.
        let is_short_of = |due: u32| ready < due - due / 10;
        let lasting = self
            .shortfall
            .filter(|(since, due_then)| *since <= now && is_short_of(due.min(*due_then)));
        self.shortfall = lasting.or(is_short_of(due).then_some((now, due)));
    }

    /// Starting replicas are the first to go, newest first.
    pub(super) fn ask(&mut self, now: f64, replicas: u32, pool: &PoolSettings) {
        let before = self.asked.or(self.ready(now, pool)).unwrap_or(replicas);
        if replicas > before {
            self.starting
                .push_back((now + pool.startup, replicas - before));
        }
        let mut surplus = before.saturating_sub(replicas);
        while let Some((due, count)) = self.starting.pop_back_if(|_| surplus > 0) {
            if count > surplus {
                self.starting.push_back((due, count - surplus));
            }
            surplus = surplus.saturating_sub(count);
        }
        self.asked = Some(replicas);
    }

    pub(super) fn asked(&self) -> Option<u32> {
        self.asked
    }

    /// The measured count, while it is fresh.
    pub(super) fn ready(&self, now: f64, pool: &PoolSettings) -> Option<u32> {
        self.seen
            .filter(|(time, _)| (now - time).abs() <= pool.stale_after)
            .map(|(_, ready)| ready)
    }

    /// The replicas that should be serving, had every decision been carried out.
    pub(super) fn due(&self) -> Option<u32> {
        Some(self.asked?.saturating_sub(self.starting()))
    }

    pub(super) fn starting(&self) -> u32 {
        self.starting.iter().map(|(_, count)| count).sum()
    }

    pub(super) fn serving(&self, now: f64, pool: &PoolSettings) -> Option<u32> {
        self.ready(now, pool).or(self.due())
    }

    /// The replica-seconds that starting replicas will serve within one start-up time.
    pub(super) fn coming(&self, now: f64, pool: &PoolSettings) -> f64 {
        self.starting
            .iter()
            .map(|(due, count)| (now + pool.startup - due).max(0.0) * f64::from(*count))
            .sum()
    }

    /// For how long replicas have been overdue, once that is more than a slow start explains.
    pub(super) fn overdue(&self, now: f64, pool: &PoolSettings) -> Option<f64> {
        let grace = pool.startup.max(4.0 * pool.interval);
        self.shortfall
            .map(|(since, _)| now - since)
            .filter(|late| *late > grace)
    }
}
