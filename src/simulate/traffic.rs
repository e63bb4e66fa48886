//! Invented traffic: a daily wave, quiet weekends, noise and the odd surge.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::SplitMix64;

const HOUR: f64 = 3_600.0;
const DAY: f64 = 24.0 * HOUR;

/// A rate that is a function of the seed and the time alone, so it can be read in any order.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Traffic {
    /// Requests per second at a weekday's peak, before noise.
    pub peak_rate: f64,
    /// The night's rate over the peak's.
    pub night: f64,
    /// The hour of the peak, in UTC.
    pub peak_hour: f64,
    /// The weekend's wave over a weekday's.
    pub weekend: f64,
    /// The noise's standard deviation over the rate.
    pub noise: f64,
    /// The chance that a day has a surge, which adds up to 60% for some tens of minutes.
    pub surges: f64,
    pub seed: u64,
}

impl Traffic {
    /// The shape of a site that people use at work.
    pub(crate) fn new(peak_rate: f64, seed: u64) -> Self {
        Self {
            peak_rate,
            night: 0.2,
            peak_hour: 14.0,
            weekend: 0.55,
            noise: 0.05,
            surges: 0.2,
            seed,
        }
    }

    /// Requests per second at a time in seconds since the Unix epoch.
    pub(crate) fn rate(&self, time: f64) -> f64 {
        // Days are cut at the trough, where a change of height makes no step.
        let days = (time - (self.peak_hour - 12.0) * HOUR) / DAY;
        let wave = 0.5 - 0.5 * (TAU * days).cos();
        let day_of_peak = ((days.floor() * DAY + self.peak_hour * HOUR) / DAY).floor();
        // The epoch was a Thursday.
        let is_weekend = (day_of_peak + 3.0).rem_euclid(7.0) >= 5.0;
        let height = if is_weekend { self.weekend } else { 1.0 };
        let shape = self.night + (1.0 - self.night) * height * wave;
        let noise = 0.8 * self.wander(1, time / (2.0 * HOUR)) + 0.6 * self.wander(2, time / 300.0);
        self.peak_rate * shape * (self.noise * noise).exp() * (1.0 + self.surge(days))
    }

    /// Smooth noise of variance 1, which forgets its past in one unit of `position`.
    fn wander(&self, stream: u64, position: f64) -> f64 {
        let knot = |at: f64| self.random(stream, at).sample::<f64, _>(StandardNormal);
        let (left, angle) = (position.floor(), position.rem_euclid(1.0) * TAU / 4.0);
        knot(left) * angle.cos() + knot(left + 1.0) * angle.sin()
    }

    fn surge(&self, days: f64) -> f64 {
        let [chance, start, height]: [f64; 3] = self.random(3, days.floor()).random();
        let rises = (days.rem_euclid(1.0) - 0.2 - 0.6 * start) * DAY / 600.0;
        if chance >= self.surges || rises < 0.0 {
            return 0.0;
        }
        (0.3 + 0.3 * height) * rises * (1.0 - rises).exp()
    }

    fn random(&self, stream: u64, knot: f64) -> SplitMix64 {
        let mixed = |seed| SplitMix64::seed_from_u64(seed).random::<u64>();
        SplitMix64::seed_from_u64(mixed(mixed(mixed(self.seed) ^ stream) ^ knot as i64 as u64))
    }
}
