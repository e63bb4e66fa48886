//! What a forecast is made from: recent levels, and what the daily and hourly shapes do next.
//! All are in roots, as in `horizon`.

use super::DEPARTURE_MEMORY;
use super::cycle::Cycle;
use super::horizon::{Evidence, Horizon, LEAST_ERROR, SIGNALS};
use super::shape::{Shape, Usual};
use super::timing::{MEMORIES, Timing};
use crate::model::TimeSpan;
use crate::model::schedule::Pattern;

/// The moving average that the signals correct.
const BASE: usize = 2;
/// A change of the daily shape beyond this many recent errors is a step, not a ripple.
const STEP: f64 = 3.0;
/// Before anything is learnt, this part of a trend is expected to go on, up to this weight.
const PRIOR_TREND: f64 = 0.4;
const MOST_PRIOR_TREND: f64 = 0.5;
/// In recent errors: the most that a swing can be put down to noise, however wide the forecast is.
const MOST_NOISE: f64 = 1.5;
/// In noises: a swing that is hardly ever chance.
const LARGE_SWING: f64 = 2.5;
/// Today may outdo the usual change by this factor.
const USUAL_CHANGE_LEEWAY: f64 = 1.2;

/// The weights before there is anything to learn from, in the order of [`Present::evidence`]: the
/// latest level, part of its trend, a rise too large to be noise, and the daily shape.
pub(super) fn prior(ahead: f64, timing: &Timing) -> [f64; SIGNALS] {
    let lag = (MEMORIES[BASE] + ahead / timing.unit()) / (MEMORIES[3] - MEMORIES[BASE]);
    let trend = (PRIOR_TREND * lag).min(MOST_PRIOR_TREND);
    let mut prior = [0.0; SIGNALS];
    prior[..5].copy_from_slice(&[0.0, 0.4, -trend, 0.0, 0.0]);
    prior[5..8].copy_from_slice(&[0.0, 0.3, 0.0]);
    prior[8..11].copy_from_slice(&[0.8, 1.0, 0.8]);
    prior[11] = 0.8 * trend;
    prior
}

/// What all horizons share.
pub(super) struct Present<'a> {
    now: f64,
    timing: Timing,
    shape: &'a Shape,
    cycle: &'a Cycle,
    /// Less what a short cycle explains of each.
    levels: [f64; MEMORIES.len()],
    latest: f64,
    /// What the base level and each slower one would read on a usual day.
    usual: [Usual; 4],
    /// The same for the quickest level, unsmoothed.
    usual_latest: f32,
    nearest_errors: [f64; 2],
    /// The size of a swing that is mere noise.
    noise: f64,
}

impl<'a> Present<'a> {
    /// `rates` are the moving averages.
    pub(super) fn new(
        now: f64,
        rates: [f64; MEMORIES.len()],
        shape: &'a Shape,
        cycle: &'a Cycle,
        nearest: &Horizon,
        timing: Timing,
    ) -> Self {
        let nearest_errors = nearest.recent_errors();
        let (root, of_cycle) = (
            |rate: f64| (rate * timing.span).sqrt(),
            cycle.levels().unwrap_or_default(),
        );
        Self {
            now,
            timing,
            shape,
            cycle,
            levels: std::array::from_fn(|index| root(rates[index]) - root(of_cycle[index])),
            latest: root(rates[1]),
            usual: [BASE, 3, 4, 5]
                .map(|index| usual_level(shape, now, MEMORIES[index] * timing.unit())),
            usual_latest: usual_level(shape, now, MEMORIES[0] * timing.unit()).raw,
            nearest_errors,
            noise: nearest
                .deviation()
                .min(MOST_NOISE * nearest_errors[1].max(LEAST_ERROR)),
        }
    }

    pub(super) fn evidence(&self, ahead: f64) -> Evidence {
        let Self { usual, timing, .. } = self;
        let of_cycle = self.of_cycle(ahead);
        let levels = self.levels.map(|level| (level + of_cycle).max(0.0));
        let then = self.shape.near(self.now + ahead + timing.span / 2.0);
        let change = |to: f32, from: f32| f64::from(to - from) * timing.span.sqrt();
        let (daily, hourly) = (
            change(then.daily, usual[0].daily),
            change(then.hourly, usual[0].hourly),
        );
        let step = STEP * self.nearest_errors[1].max(LEAST_ERROR);
        let ripple = daily.clamp(-step, step);
        let (level, swing) = (levels[BASE], levels[1] - levels[3]);
        let beyond = |noises: f64| (swing.abs() - noises * self.noise).max(0.0).copysign(swing);
        let signals: [f64; SIGNALS] = [
            // The other levels, which together also give the trend.
            levels[0] - level,
            levels[1] - level,
            levels[3] - level,
            levels[4] - level,
            levels[5] - level,
            // A large swing is more likely to last than a small one.
            beyond(1.0),
            beyond(LARGE_SWING).max(0.0),
            beyond(LARGE_SWING).min(0.0),
            // What usual days do next.
            ripple,
            (daily - ripple).max(0.0),
            (daily - ripple).min(0.0),
            // What they had done by now, so that a usual rise is not taken for a trend as well.
            change(usual[1].daily, usual[0].daily),
            change(usual[2].daily, usual[0].daily),
            change(usual[3].daily, usual[0].daily),
            // The detail that smoothing took out, and the same minutes of the last hours.
            change(then.raw - then.daily, usual[0].raw - usual[0].daily),
            hourly,
            change(usual[2].hourly, usual[0].hourly),
        ];

        let reach = (ahead + timing.span) / timing.unit();
        let trends = [0, 1].map(|fast| {
            (levels[fast] - levels[fast + 1]) / (MEMORIES[fast + 1] - MEMORIES[fast]) * reach
        });
        let furthest = |pick: fn(f64, f64) -> f64| {
            pick(levels[1], level)
                + pick(0.0, pick(trends[0], trends[1]))
                + USUAL_CHANGE_LEEWAY * pick(0.0, pick(daily, hourly))
        };
        Evidence {
            level,
            plain: self.shape.has_kindred_days().then(|| {
                let ends = [0.25, 0.75]
                    .map(|part| self.shape.near(self.now + ahead + part * timing.span).raw);
                let kept = (-(ahead + timing.span) / DEPARTURE_MEMORY.as_seconds()).exp();
                let departure = levels[0] - change(self.usual_latest, 0.0);
                (change(0.5 * (ends[0] + ends[1]), 0.0) + kept * departure).max(0.0)
            }),
            signals: signals.map(|signal| signal as f32),
            credible: (furthest(f64::min), furthest(f64::max).max(levels[3])),
            swing,
            usual_change: daily,
            doubt: change(then.doubt, 0.0),
            is_guess: (daily != ripple && !self.shape.has_kindred_days())
                || self.shape.is_holiday(),
            nearest_errors: self.nearest_errors,
        }
    }

    /// The short cycle's root in the span that begins so far ahead.
    fn of_cycle(&self, ahead: f64) -> f64 {
        let (from, span) = (self.now + ahead, self.timing.span);
        (self.cycle.mean(from, from + span).unwrap_or(0.0) * span).sqrt()
    }

    /// The root to be ready for, given the edges of the patterns. A short cycle counts at its
    /// highest between two distances ahead.
    pub(super) fn floor(
        &self,
        evidence: &Evidence,
        horizon: &Horizon,
        (from, to): (f64, f64),
    ) -> f64 {
        let span = self.timing.span;
        let edge =
            f64::from(self.shape.edge(self.now + horizon.ahead() + span / 2.0)) * span.sqrt();
        let is_step = evidence.usual_change + edge > STEP * self.nearest_errors[1].max(LEAST_ERROR);
        let sharpened = horizon.root() + f64::from(is_step) * edge;
        let highest = self.cycle.highest(self.now + from, self.now + to, span);
        highest.map_or(sharpened, |highest| {
            let (highest, likely) = ((highest * span).sqrt(), self.of_cycle(horizon.ahead()));
            // Around an edge the quick levels are thrown by its timing, and a slow one is not.
            let steady = self.levels[3].min(self.levels[4]) + evidence.usual_change.min(0.0);
            highest + (sharpened - likely).max(steady)
        })
    }

    /// The pattern that explains most of a rise to this root.
    pub(super) fn rise(&self, evidence: &Evidence, root: f64) -> Option<Pattern> {
        let rise = root - self.latest;
        let least = self.nearest_errors[1].max(LEAST_ERROR).max(rise / 2.0);
        if rise < least {
            return None;
        }
        let by_cycle = self.cycle.period().filter(|_| {
            root - self.levels[1].max(self.levels[3]) - (self.latest - self.levels[1]) >= least
        });
        match (evidence.usual_change >= least, self.shape.is_weekly()) {
            (true, true) => Some(Pattern::Weekly),
            (true, false) => Some(Pattern::Daily),
            (false, _) => by_cycle.map(|period| Pattern::Every(TimeSpan::seconds(period))),
        }
    }
}

/// What a moving average with this memory would read on a usual day, by three-point quadrature.
fn usual_level(shape: &Shape, now: f64, memory: f64) -> Usual {
    let points = [0.2, 0.78, 2.02].map(|back| shape.near(now - back * memory));
    let mean = |part: fn(&Usual) -> f32| {
        (points.iter().map(|point| part(point).powi(2)).sum::<f32>() / 3.0).sqrt()
    };
    Usual {
        daily: mean(|usual| usual.daily),
        raw: mean(|usual| usual.raw),
        hourly: mean(|usual| usual.hourly),
        doubt: 0.0,
    }
}
