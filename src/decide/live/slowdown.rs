//! Bounds the growth that slower service may cause, until more replicas are seen to help.
//!
//! When a dependency slows down, or the replicas contend for it, each new replica only adds to
//! its trouble.

use serde::{Deserialize, Serialize};

/// Service up to this many times slower than normal is simply sized for.
const FOLLOWED: f64 = 3.0;
/// Service that slows by more than this as replicas arrive is limited by something else.
const CONTENTION: f64 = 1.3;
/// With this share late before any waiting, no pool size comes near an SLA.
const HOPELESS: f64 = 0.25;

#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
pub(super) struct SlowdownGuard {
    trial: Option<Trial>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Trial {
    /// The slowdown that is sized for.
    allowed: f64,
    /// The replicas and the slowdown before the trial's new replicas came.
    replicas: u32,
    slowdown: f64,
    /// When the pool had clearly grown.
    grown_at: Option<f64>,
}

/// One class's present state.
#[derive(Debug, Clone, Copy)]
pub(super) struct Symptoms {
    pub time: f64,
    /// The mean service time over the normal one.
    pub slowdown: f64,
    pub late_by_service: f64,
    pub replicas: u32,
    /// How long new replicas need to show their effect.
    pub settling: f64,
}

impl SlowdownGuard {
    pub(super) fn observe(&mut self, now: Symptoms) {
        if now.slowdown <= FOLLOWED {
            self.trial = None;
            return;
        }
        let begin = |allowed| Trial {
            allowed,
            replicas: now.replicas,
            slowdown: now.slowdown,
            grown_at: None,
        };
        let trial = self.trial.get_or_insert(begin(FOLLOWED));
        if now.slowdown <= trial.allowed || now.replicas <= trial.replicas {
            *trial = begin(trial.allowed);
            return;
        }
        let grown_at = *trial.grown_at.get_or_insert(now.time);
        let helped = now.slowdown <= CONTENTION * trial.slowdown && now.late_by_service < HOPELESS;
        if helped && (now.time - grown_at).abs() >= now.settling {
            *trial = begin(2.0 * trial.allowed);
        }
    }

    /// The share of the measured service time to size for.
    pub(super) fn share(&self, slowdown: f64) -> f64 {
        self.trial
            .map_or(1.0, |trial| (trial.allowed / slowdown).min(1.0))
    }
}
