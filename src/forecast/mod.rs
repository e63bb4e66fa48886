//! History in, predictive distribution of load out. `docs/method.md` explains the method.
//!
//! Times are seconds since the Unix epoch. This module uses nothing else of the crate.

mod average;
mod history;
mod horizon;
mod regression;
mod shape;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::knob;
pub(crate) use average::Average;
use history::History;
use horizon::{Evidence, Horizon, SIGNALS};
use shape::Shape;

/// The forecasts kept up at all times: for now, half a start-up time ahead, and a whole one.
pub(crate) const HORIZONS: usize = 3;
/// The moving averages' memories, in units of `Timing::unit`.
const MEMORIES: [f64; 6] = [1.0, 3.0, 9.0, 27.0, 81.0, 243.0];
/// The moving average that the other signals correct.
const BASE: usize = 2;
/// How long a departure from the daily shape is expected to last.
const DEPARTURE_MEMORY: f64 = 6.0 * 3_600.0;

/// The time scales of one pool, in seconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Timing {
    interval: f64,
    startup: f64,
    /// The length of time whose mean rate is forecast. A queue absorbs shorter bursts.
    span: f64,
}

impl Timing {
    pub(crate) fn new(interval: f64, startup: f64, service_time: f64) -> Self {
        let shortest = (2.0 * interval).max(startup / knob!("spandiv", 8.0));
        Self {
            interval,
            startup,
            span: (knob!("spanS", 4.0) * service_time).clamp(shortest, shortest.max(300.0)),
        }
    }

    fn unit(&self) -> f64 {
        (self.interval * knob!("unit", 0.67)).max(self.startup / 40.0)
    }
}

/// An arrival rate to come. Its square root is spread about the square root of `rate`.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
pub(crate) struct Prediction {
    /// Per second.
    pub rate: f64,
    /// The standard deviation of the rate's square root, beyond Poisson noise.
    pub spread: f64,
}

/// A known rate at a known time, to carry forward along the daily shape.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Anchor {
    pub time: f64,
    pub rate: f64,
}

/// Forecasts one arrival rate, online and in bounded memory.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Forecaster {
    timing: Timing,
    /// The end of the latest sample.
    latest: Option<f64>,
    /// The seconds observed in all.
    observed: f64,
    levels: [Average; MEMORIES.len()],
    history: History,
    shape: Shape,
    horizons: [Horizon; HORIZONS],
}

impl Forecaster {
    pub(crate) fn new(timing: Timing) -> Self {
        Self {
            timing,
            latest: None,
            observed: 0.0,
            levels: Default::default(),
            history: History::default(),
            shape: Shape::default(),
            horizons: untrained_horizons(&timing),
        }
    }

    /// Keeps the history and the levels. The weights belong to the old horizons, so they restart.
    pub(crate) fn retime(&mut self, timing: Timing, zone: &TimeZone) {
        if timing != self.timing {
            self.timing = timing;
            self.horizons = untrained_horizons(&timing);
            if let Some(latest) = self.latest {
                self.forecast(latest, zone);
            }
        }
    }

    /// Forgets what was recorded after `now`, because the clock has gone back to it.
    pub(crate) fn rewind(&mut self, now: f64) {
        self.latest = self.latest.map(|latest| latest.min(now));
        self.history.rewind(now);
        self.horizons.iter_mut().for_each(Horizon::drop_trials);
    }

    /// Takes the mean rate of the `length` seconds up to `end`. Time that was covered before is ignored.
    pub(crate) fn observe(&mut self, end: f64, length: f64, rate: f64, zone: &TimeZone) {
        let start = (end - length).max(self.latest.unwrap_or(f64::MIN));
        if start >= end {
            return;
        }
        let gap = self.latest.map_or(0.0, |latest| start - latest);
        for (level, memory) in self.levels.iter_mut().zip(MEMORIES) {
            let memory = memory * self.timing.unit();
            if gap > 0.0 {
                level.fade(gap / memory);
            }
            level.follow(rate, (end - start) / memory);
        }
        self.latest = Some(end);
        self.observed += end - start;
        self.history.record(start, end, rate);
        for horizon in &mut self.horizons {
            horizon.score(start, end, rate, &self.timing);
        }
        self.forecast(end, zone);
    }

    fn forecast(&mut self, now: f64, zone: &TimeZone) {
        let timing = self.timing;
        self.shape
            .refresh(&self.history, now, timing.startup + timing.span, zone);
        let scale = timing.span.sqrt();
        let levels = self
            .levels
            .map(|level| level.mean().unwrap_or(0.0).sqrt() * scale);
        let past =
            [BASE, 3, 4, 5].map(|index| self.usual_level(now, MEMORIES[index] * timing.unit()));
        let nearest_errors = self.horizons[0].recent_errors();
        let quiet = nearest_errors[1].max(0.4);
        let swing = levels[1] - levels[3];
        let beyond = |deviations: f64| {
            (swing.abs()
                - deviations
                    * self.horizons[0]
                        .deviation()
                        .min(1.5 * nearest_errors[1].max(0.4)))
            .max(0.0)
            .copysign(swing)
        };
        let (marked, extreme) = (beyond(knob!("b1", 1.0)), beyond(knob!("b2", 2.5)));
        for horizon in &mut self.horizons {
            let then = self.shape.near(now + horizon.ahead() + timing.span / 2.0);
            let change = |to: f32, from: f32| f64::from(to - from) * scale;
            let level = levels[BASE];
            let (daily, hourly) = (
                change(then.daily, past[0].daily),
                change(then.hourly, past[0].hourly),
            );
            let ripple = daily.clamp(-knob!("stepz", 3.0) * quiet, knob!("stepz", 3.0) * quiet);
            let reach = (horizon.ahead() + timing.span) / timing.unit();
            let trends = [(levels[0] - levels[1]) / 2.0, (levels[1] - levels[2]) / 6.0]
                .map(|slope| slope * reach);
            let extreme_of = |pick: fn(f64, f64) -> f64| {
                pick(levels[1], level)
                    + pick(0.0, pick(trends[0], trends[1]))
                    + 1.2 * pick(0.0, pick(daily, hourly))
            };
            let signals: [f64; SIGNALS] = [
                levels[0] - level,
                levels[1] - level,
                levels[3] - level,
                levels[4] - level,
                levels[5] - level,
                marked,
                extreme.max(0.0),
                extreme.min(0.0),
                ripple,
                change(past[1].daily, past[0].daily),
                change(past[2].daily, past[0].daily),
                change(past[3].daily, past[0].daily),
                change(then.raw - then.daily, past[0].raw - past[0].daily),
                hourly,
                change(past[2].hourly, past[0].hourly),
                (daily - ripple).max(0.0),
                (daily - ripple).min(0.0),
            ];
            let evidence = Evidence {
                level,
                signals: signals.map(|signal| signal as f32),
                swing,
                credible: (extreme_of(f64::min), extreme_of(f64::max).max(levels[3])),
                usual_change: daily,
                is_guess: daily != ripple && !self.shape.has_kindred_days(),
                doubt: change(then.doubt, 0.0),
                nearest_errors,
            };
            horizon.update(now, &evidence, &timing);
        }
    }

    /// What a moving average with this memory would read on a usual day, by three-point quadrature.
    fn usual_level(&self, now: f64, memory: f64) -> shape::Usual {
        let points = [0.2, 0.78, 2.02].map(|back| self.shape.near(now - back * memory));
        let mean = |part: fn(&shape::Usual) -> f32| {
            (points.iter().map(|point| part(point).powi(2)).sum::<f32>() / 3.0).sqrt()
        };
        shape::Usual {
            daily: mean(|usual| usual.daily),
            raw: mean(|usual| usual.raw),
            hourly: mean(|usual| usual.hourly),
            doubt: 0.0,
        }
    }

    /// The forecasts made at the latest sample, each with its distance ahead.
    pub(crate) fn near(&self) -> [(f64, Prediction); HORIZONS] {
        let span = self.timing.span;
        self.horizons.each_ref().map(|horizon| {
            let spread = horizon.deviation_beyond_poisson() / span.sqrt();
            (
                horizon.ahead(),
                Prediction {
                    rate: horizon.root().powi(2) / span,
                    spread,
                },
            )
        })
    }

    /// The rate at any time up to a day past the anchor: the daily shape, plus the anchor's
    /// departure from it, fading. Without a shape the anchor's rate holds.
    pub(crate) fn project(&self, anchor: Anchor, time: f64, zone: &TimeZone) -> Prediction {
        let near = self.near()[HORIZONS - 1].1.spread;
        let elapsed = (time - anchor.time).max(0.0);
        let far = |time| self.shape.far(&self.history, time, zone);
        let (true, Some((usual_before, _)), Some((usual, scatter))) =
            (self.shape.has_days(), far(anchor.time), far(time))
        else {
            // A random walk, which stops widening where a day's swing would.
            let drift = (elapsed / DEPARTURE_MEMORY).min(1.0).sqrt() * 0.25 * anchor.rate.sqrt();
            return Prediction {
                rate: anchor.rate,
                spread: near.hypot(drift),
            };
        };
        let kept = (-elapsed / DEPARTURE_MEMORY).exp();
        let departure = anchor.rate.sqrt() - usual_before;
        let root = (usual + kept * departure).max(0.0);
        let unknown = scatter.hypot(0.5 * departure) * (1.0 - kept.powi(6)).sqrt();
        Prediction {
            rate: root * root,
            spread: (near * (root / anchor.rate.sqrt().max(1e-9)).min(1.0)).hypot(unknown),
        }
    }

    /// The length of time whose mean rate each of the near forecasts gives.
    pub(crate) fn span(&self) -> f64 {
        self.timing.span
    }

    /// The mean rate over about the last two samples.
    pub(crate) fn latest_rate(&self) -> Option<f64> {
        self.levels[1].mean()
    }

    /// The mean rate over about the last twenty samples.
    pub(crate) fn settled(&self) -> Option<Anchor> {
        Some(Anchor {
            time: self.latest? - self.observed.min(MEMORIES[3] * self.timing.unit()),
            rate: self.levels[3].mean()?,
        })
    }

    /// The seconds of traffic that the forecast rests on.
    pub(crate) fn observed(&self) -> f64 {
        self.observed
    }
}

/// Before there is anything to learn from: the recent level, half of its trend, the daily shape,
/// and any change too large to be noise.
fn untrained_horizons(timing: &Timing) -> [Horizon; HORIZONS] {
    [0.0, 0.5, 1.0].map(|share| {
        let ahead = share * timing.startup;
        let lag = (MEMORIES[BASE] * timing.unit() + ahead)
            / ((MEMORIES[3] - MEMORIES[BASE]) * timing.unit());
        let trend = (0.4 * lag).min(0.5);
        let prior = [
            0.0,
            0.4,
            -trend,
            0.0,
            0.0,
            0.0,
            0.3,
            0.0,
            0.8,
            0.8 * trend,
            0.0,
            0.0,
            0.0,
            0.0,
            0.0,
            knob!("stepp", 1.0),
            0.8,
        ];
        Horizon::new(ahead, &prior)
    })
}

#[cfg(test)]
mod tests;
