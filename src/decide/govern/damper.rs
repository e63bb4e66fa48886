//! Grows at once and shrinks with care.

use std::collections::VecDeque;

use crate::decide::estimate::Estimate;
use crate::decide::stored::format_2 as stored;
use crate::model::storable::stored_as;
use crate::model::{Moment, PoolSettings, TimeSpan, Workload};

/// A replica goes once it has been spare for this share of a start-up time, and so many intervals.
const PATIENCE_IN_STARTUPS: f64 = 0.3;
const PATIENCE_IN_INTERVALS: f64 = 5.0;
/// Where each change stops all work, so many times as long, so that little of the time is lost.
const PATIENCE_IN_PAUSES: f64 = 40.0;
/// The part of a replica by which the need must be under a count for the pool to shrink to it.
const HYSTERESIS: f64 = 0.25;
const WIDEST_HYSTERESIS: f64 = 0.5;
/// The need of a smooth load hovers by about this part of the forecast's deviation. A load whose
/// deviation is over the second part of it really moves, and is followed.
const HOVERING: f64 = 0.6;
const SMOOTH: f64 = 0.06;
/// A learnt curve rests on late, wide averages, which take this long to show what a step did. They
/// also hover less.
const LEARNT_PATIENCE: TimeSpan = TimeSpan::minutes(2.0);
const LEARNT_HYSTERESIS: f64 = 0.1;
/// A queue shows it sooner where it is read often.
const JOBS_PATIENCE_IN_INTERVALS: f64 = 8.0;

/// For how long, and by how much, a replica must have been spare before it goes.
#[derive(Debug, Clone, Copy)]
pub(in crate::decide) struct Damping {
    pub patience: TimeSpan,
    hysteresis: f64,
}

impl Damping {
    pub(in crate::decide) fn of(estimate: &Estimate, pool: &PoolSettings) -> Self {
        let patience = (PATIENCE_IN_STARTUPS * pool.startup())
            .max(PATIENCE_IN_INTERVALS * pool.interval())
            .max(PATIENCE_IN_PAUSES * estimate.change_pause);
        let (patience, hysteresis, hovering) = match estimate.is_learnt() {
            true if pool.workload() == Workload::Jobs => {
                let shown = LEARNT_PATIENCE.min(JOBS_PATIENCE_IN_INTERVALS * pool.interval());
                (patience.max(shown), LEARNT_HYSTERESIS, 0.0)
            }
            true => (patience.max(LEARNT_PATIENCE), LEARNT_HYSTERESIS, 0.0),
            false => (patience, HYSTERESIS, hovering(estimate)),
        };
        Self {
            patience,
            // A replica that usual days soon need again is kept, and one that they do not goes sooner.
            hysteresis: (hysteresis + hovering + estimate.tide / estimate.concurrency)
                .clamp(0.0, WIDEST_HYSTERESIS + hovering),
        }
    }
}

/// In replicas.
fn hovering(estimate: &Estimate) -> f64 {
    let load = estimate.load_ahead();
    let deviation = load.at(1.0) - load.mean;
    let roughness = deviation / (SMOOTH * load.mean).max(f64::MIN_POSITIVE);
    HOVERING * deviation / (1.0 + roughness.powi(4)) / estimate.concurrency
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct Damper {
    /// The count wanted, before any limit.
    wanted: Option<u32>,
    /// Recent needs that no later one has matched, with their times: the first is the highest.
    peaks: VecDeque<(Moment, f64)>,
    /// Something has been learnt since the last count was settled.
    has_news: bool,
}

impl Damper {
    pub(super) fn wanted(&self) -> Option<u32> {
        self.wanted
    }

    /// Starts from, or rises to, a count that runs for a reason unknown.
    pub(super) fn adopt(&mut self, now: Moment, replicas: u32) {
        self.wanted = self.wanted.max(Some(replicas));
        self.note(now, f64::from(replicas));
    }

    /// Keeps at least this many for now, and returns the count.
    pub(super) fn hold(&mut self, fewest: u32) -> u32 {
        *self.wanted.insert(self.wanted.unwrap_or(0).max(fewest))
    }

    pub(super) fn forget(&mut self) {
        self.peaks.clear();
        self.has_news = true;
    }

    pub(super) fn note_news(&mut self) {
        self.has_news = true;
    }

    fn note(&mut self, now: Moment, need: f64) {
        while self
            .peaks
            .pop_back_if(|(time, peak)| *peak <= need || *time > now)
            .is_some()
        {}
        self.peaks.push_back((now, need));
    }

    /// `grow_to` is the need a start-up time ahead. `keep` is the need until then, which only
    /// replicas that were already asked for can meet. The result is never above both `grow_to`,
    /// rounded up, and the last result.
    pub(super) fn settle(&mut self, now: Moment, grow_to: f64, keep: f64, damping: Damping) -> u32 {
        let before = self.wanted.unwrap_or(0);
        self.note(now, grow_to.max(keep.min(f64::from(before))));
        while self
            .peaks
            .pop_front_if(|(time, _)| now - *time >= damping.patience)
            .is_some()
        {}
        let peak = self.peaks.front().map_or(grow_to, |(_, peak)| *peak);
        // A need that hovers at a whole number would otherwise start and stop a replica for ever.
        let hysteresis = damping.hysteresis.min(peak);
        let kept = if std::mem::take(&mut self.has_news) {
            before.min((peak + hysteresis).ceil() as u32)
        } else {
            before
        };
        let wanted = (grow_to.ceil() as u32).max(kept);
        self.wanted = Some(wanted);
        wanted
    }
}

stored_as!(Damper => stored::Damper { wanted, peaks, has_news });
