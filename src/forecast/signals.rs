//! What a forecast is made from: recent levels, and what the daily and hourly shapes do next.
//! All are in roots, as in `horizon`.

use super::horizon::{Evidence, Horizon, LEAST_ERROR, SIGNALS};
use super::shape::{Shape, Usual};
use super::timing::{MEMORIES, Timing};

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
    levels: [f64; MEMORIES.len()],
    /// What the base level and each slower one would read on a usual day.
    usual: [Usual; 4],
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
        nearest: &Horizon,
        timing: Timing,
    ) -> Self {
        let nearest_errors = nearest.recent_errors();
        Self {
            now,
            timing,
            shape,
            levels: rates.map(|rate| (rate * timing.span).sqrt()),
            usual: [BASE, 3, 4, 5]
                .map(|index| usual_level(shape, now, MEMORIES[index] * timing.unit())),
            nearest_errors,
            noise: nearest
                .deviation()
                .min(MOST_NOISE * nearest_errors[1].max(LEAST_ERROR)),
        }
    }

    pub(super) fn evidence(&self, ahead: f64) -> Evidence {
        let Self {
            levels,
            usual,
            timing,
            ..
        } = self;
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
            signals: signals.map(|signal| signal as f32),
            credible: (furthest(f64::min), furthest(f64::max).max(levels[3])),
            swing,
            usual_change: daily,
            doubt: change(then.doubt, 0.0),
            is_guess: daily != ripple && !self.shape.has_kindred_days(),
            nearest_errors: self.nearest_errors,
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
