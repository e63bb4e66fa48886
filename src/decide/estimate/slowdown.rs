//! Bounds the growth that slower service may cause, until more replicas are seen to help.
//!
//! When a dependency slows down, or the replicas contend for it, each new replica only adds to
//! its trouble.

use crate::decide::stored::format_2 as stored;
use crate::model::storable::stored_as;
use crate::model::{Moment, TimeSpan};

/// Service up to this many times slower than normal is simply sized for.
const FOLLOWED: f64 = 3.0;
/// The least growth of the pool whose effect can be told from noise.
const CLEAR_GROWTH: f64 = 1.4;
/// With this share late before any waiting, no pool size comes near an SLA.
const HOPELESS: f64 = 0.25;
/// Where the pool crept up to its bound, it is widened once by this factor: more than clear growth.
const WIDENING: f64 = 1.6;

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) struct SlowdownGuard {
    trial: Option<SlowdownTrial>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct SlowdownTrial {
    /// The slowdown that is sized for.
    allowed: f64,
    /// The replicas and the slowdown before the trial's new replicas came.
    replicas: u32,
    slowdown: f64,
    since: Moment,
    /// When the pool had clearly grown.
    grown_at: Option<Moment>,
    widened: bool,
}

/// One class's present state.
#[derive(Debug, Clone, Copy)]
pub(super) struct Slowness {
    pub time: Moment,
    /// The mean service time over the normal one.
    pub slowdown: f64,
    pub late_by_service: f64,
    pub replicas: u32,
    /// How long new replicas need to show their effect.
    pub settling: TimeSpan,
    /// That of the requests now ending, which tell of the pool as it was when they came.
    pub wait: TimeSpan,
    pub startup: TimeSpan,
}

impl SlowdownGuard {
    pub(super) fn observe(&mut self, now: Slowness) {
        if now.slowdown <= FOLLOWED {
            self.trial = None;
            return;
        }
        let begin = |allowed| SlowdownTrial {
            allowed,
            replicas: now.replicas,
            slowdown: now.slowdown,
            since: now.time,
            grown_at: None,
            widened: false,
        };
        let trial = self.trial.get_or_insert(begin(FOLLOWED));
        if now.slowdown <= trial.allowed && !trial.widened {
            *trial = begin(trial.allowed);
        } else if now.replicas <= trial.replicas && trial.grown_at.is_none() {
            (trial.replicas, trial.slowdown) = (now.replicas, now.slowdown);
        }
        if now.late_by_service >= HOPELESS {
            return;
        }
        let growth = f64::from(now.replicas) / f64::from(trial.replicas.max(1));
        if growth >= CLEAR_GROWTH {
            let since_growth = (now.time - *trial.grown_at.get_or_insert(now.time)).abs();
            // Under pure contention service slows in proportion to the replicas; with none, not at all.
            let has_helped = now.slowdown / trial.slowdown < growth.cbrt();
            if has_helped && since_growth >= now.settling + now.wait {
                *trial = begin(2.0 * trial.allowed);
            } else if !has_helped && !trial.widened && since_growth >= now.settling {
                // The slowdown may have been still showing itself, so it gets one clean trial.
                *trial = begin(trial.allowed);
            }
        } else if !trial.widened
            && now.slowdown >= WIDENING * trial.allowed
            && (now.time - trial.since).abs() >= 2.0 * now.startup + now.settling
        {
            // The pool crept up to the bound, so there has been no growth to judge by.
            trial.allowed *= WIDENING;
            trial.widened = true;
        }
    }

    /// Whether the guard has the say on growth: it holds some back, or awaits a verdict on some.
    pub(super) fn is_guarding(&self, slowdown: f64) -> bool {
        self.trial
            .is_some_and(|trial| trial.widened || trial.allowed < slowdown)
    }

    /// The share of the measured service time to size for.
    pub(super) fn share(&self, slowdown: f64) -> f64 {
        self.trial
            .map_or(1.0, |trial| (trial.allowed / slowdown).min(1.0))
    }
}

stored_as!(SlowdownGuard => stored::SlowdownGuard { trial });
stored_as!(SlowdownTrial => stored::SlowdownTrial { allowed, replicas, slowdown, since, grown_at, widened });
