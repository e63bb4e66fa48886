//! How a pool fares at one count and one demand, and whether another count does better.

use crate::decide::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;
use crate::model::{Moment, TimeSpan};

/// A step is at least what can be told from noise, and at most a doubling.
pub(super) const STEPS: (f64, f64) = (1.2, 2.0);
/// What a step adds beyond the unmet demand, for the backlog.
const STEP_MARGIN: f64 = 1.1;
/// Growth helps if it cuts misses or times to these shares.
const FEWER_MISSES: f64 = 0.8;
pub(super) const QUICKER: f64 = 0.88;
/// Carrying more counts if the pool got through less than this share of its demand, and now gets
/// through this further share.
pub(super) const UNMET: f64 = 0.93;
const CLEARLY_MORE: f64 = 0.08;

/// One load sample, as the worst-served class had it.
#[derive(Debug, Clone, Copy)]
pub(in crate::decide::estimate) struct Symptoms {
    pub end: Moment,
    pub length: TimeSpan,
    pub weight: f64,
    pub level: Level,
    /// The share of misses that the SLA allows.
    pub allowed: f64,
    pub misses: f64,
    /// As `level.missed`: less all and some of what chance could explain, and the part that the load does.
    pub surely_missed: f64,
    pub likely_missed: f64,
    pub foreseen: f64,
    /// Requests are failing, and the mean reply is later than the SLA's time.
    pub is_failing: bool,
    pub is_slow: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(in crate::decide::estimate) struct Level {
    /// The fewest that served.
    pub replicas: f64,
    /// Per second.
    pub demand: f64,
    pub goodput: f64,
    pub response_time: f64,
    /// The cores or slots at work in the whole pool; zero where that is not measured.
    pub busy: f64,
    /// In multiples of what the SLA allows.
    pub missed: f64,
}

/// A level, averaged over several samples.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) struct MeanLevel {
    /// In the order of the fields.
    means: [Average; 6],
}

impl MeanLevel {
    pub(super) fn add(&mut self, level: Level, length: TimeSpan, memories: f64) {
        let Level {
            replicas,
            demand,
            goodput,
            response_time,
            busy,
            missed,
        } = level;
        for (mean, value) in
            self.means
                .iter_mut()
                .zip([replicas, demand, goodput, response_time, busy, missed])
        {
            mean.fade(memories);
            mean.add(value, length.as_seconds());
        }
    }

    pub(super) fn level(&self) -> Level {
        let [replicas, demand, goodput, response_time, busy, missed] =
            self.means.map(|mean| mean.mean().unwrap_or(0.0));
        Level {
            replicas,
            demand,
            goodput,
            response_time,
            busy,
            missed,
        }
    }

    pub(super) fn length(&self) -> TimeSpan {
        TimeSpan::seconds(self.means[0].weight())
    }
}

impl Level {
    pub(super) fn is_better_than(self, before: Self) -> bool {
        self.missed < FEWER_MISSES * before.missed
            || (self.response_time < QUICKER * before.response_time
                && self.goodput > QUICKER * before.goodput)
    }

    /// By at least the root of the growth: replicas that only contend for something add far less.
    pub(super) fn carries_more_than(self, before: Self) -> bool {
        let growth = before.growth_to(self);
        before.goodput < UNMET * before.demand
            && self.goodput
                > (growth.sqrt() * before.goodput)
                    .max(before.goodput + CLEARLY_MORE * before.demand)
    }

    /// Replicas that went to serve new demand have not been tried on the old.
    pub(super) fn rise_that_took_growth(self, before: Self) -> Option<f64> {
        let rise = (self.demand / before.demand).min(self.goodput / before.goodput);
        (rise.is_finite() && rise > before.growth_to(self).sqrt()).then_some(rise)
    }

    pub(super) fn growth_to(self, later: Self) -> f64 {
        (later.replicas / self.replicas.max(1.0)).min(STEPS.1)
    }

    pub(super) fn next_step(self) -> f64 {
        let unmet = STEP_MARGIN * self.demand / self.goodput.max(1e-9);
        step(self.replicas, unmet.clamp(STEPS.0, STEPS.1))
    }
}

pub(super) fn step(replicas: f64, factor: f64) -> f64 {
    (replicas * factor).round().max(replicas.round() + 1.0)
}

stored_as!(Level => stored::Level {
    replicas, demand, goodput, response_time, busy, missed
});
stored_as!(MeanLevel => stored::MeanLevel { means });
