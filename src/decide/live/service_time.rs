//! The mean service time: steady under noise, and quick to follow a release.

use serde::{Deserialize, Serialize};

use crate::forecast::Average;
use crate::model::units::{HOUR, MINUTE};

/// The requests that the configured guess is worth.
const GUESS_WEIGHT: f64 = 3.0;
/// A run of samples replaces the mean when it is this many standard errors away.
const SIGNIFICANT: f64 = 4.5;
/// One sample this many times the mean is not believed until the next agrees.
const IMPLAUSIBLE: f64 = 5.0;
/// Smaller changes are left to the moving average.
const NEGLIGIBLE: f64 = 0.02;
/// The mean remembers at least this long, and this many requests.
const MEMORY: f64 = 20.0 * MINUTE;
const MEMORY_IN_REQUESTS: f64 = 5000.0;

/// The mean of some completed requests.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sample {
    pub mean: f64,
    pub requests: f64,
    pub seconds: f64,
}

/// Samples in a row on one side of the mean.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
struct Run {
    mean: Average,
    samples: u32,
    seconds: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct ServiceTime {
    guess: f64,
    mean: Average,
    run: Run,
    /// The mean logarithm over many hours: what is normal for this class.
    normal: Average,
    doubted_last: bool,
    /// The squared relative error of small samples, times their size: an estimate of cv squared.
    scatter: Average,
}

impl ServiceTime {
    pub(super) fn new(guess: f64) -> Self {
        Self {
            guess,
            mean: Average::of(guess, GUESS_WEIGHT),
            run: Run::default(),
            normal: Average::default(),
            doubted_last: false,
            scatter: Average::default(),
        }
    }

    /// A new guess in the configuration declares that what is measured now is normal.
    pub(super) fn reconfigure(&mut self, guess: f64) {
        if guess != self.guess && self.normal.mean().is_none() {
            *self = Self::new(guess);
        } else if guess != self.guess {
            self.guess = guess;
            self.normal = Average::of(self.mean().ln(), 1.0);
        }
    }

    pub(super) fn mean(&self) -> f64 {
        self.mean.mean().unwrap_or(self.guess)
    }

    /// The present mean over the normal one.
    pub(super) fn slowdown(&self) -> f64 {
        self.normal
            .mean()
            .map_or(1.0, |normal| self.mean() / normal.exp())
    }

    /// Whether a change may be under way, so that the mean is not yet to be trusted.
    pub(super) fn is_moving(&self, cv: f64) -> bool {
        self.doubted_last || self.run_distance(cv).abs() > SIGNIFICANT / 2.0
    }

    fn run_distance(&self, cv: f64) -> f64 {
        let change = self
            .run
            .mean
            .mean()
            .map_or(0.0, |run| run / self.mean() - 1.0);
        change * self.run.mean.weight().sqrt() / cv.max(0.3)
    }

    pub(super) fn learn(&mut self, sample: Sample, cv: f64) {
        let (mean, noise) = (self.mean(), cv.max(0.3) / sample.requests.sqrt());
        let ratio = sample.mean / mean;
        let limit = IMPLAUSIBLE * (1.0 + 2.0 * noise);
        let implausible =
            self.normal.mean().is_some() && (ratio > limit || (ratio < 1.0 / limit && noise < 0.2));
        let doubted_before = std::mem::replace(&mut self.doubted_last, implausible);
        if implausible && !doubted_before {
            return;
        }

        let side = self.run_distance(cv).signum();
        let departs = |mean_of_run: f64, noise: f64| {
            (mean_of_run / mean - 1.0).abs() > NEGLIGIBLE.max(0.5 * noise)
        };
        if !departs(sample.mean, noise) || (ratio - 1.0).signum() != side {
            self.run = Run::default();
        }
        if departs(sample.mean, noise) {
            self.run.mean.add(sample.mean, sample.requests);
            self.run.samples = self.run.samples.saturating_add(1);
            self.run.seconds += sample.seconds;
        }

        // After a surge the short requests finish first, so a fall has to last before it counts.
        let distance = self.run_distance(cv);
        let lasted = distance > 0.0 || self.run.seconds >= 6.0 * mean;
        let confirmed = implausible
            || (self.run.samples >= 2 && self.run.mean.weight() >= 30.0 * cv.max(1.0).powi(2));
        if distance.abs() > SIGNIFICANT && lasted && confirmed {
            self.mean = std::mem::take(&mut self.run).mean;
        } else {
            // Sparse traffic needs a longer memory for the same precision.
            let memories = (sample.seconds / MEMORY).min(sample.requests / MEMORY_IN_REQUESTS);
            self.mean.fade(memories.max(sample.seconds / (6.0 * HOUR)));
            self.mean.add(sample.mean, sample.requests);
        }
    }

    /// Takes a sample of measured, not inferred, service times.
    pub(super) fn learn_scatter(&mut self, sample: Sample) {
        // In a large sample, real drift would drown the noise that tells the spread.
        if (5.0..=500.0).contains(&sample.requests) && !self.doubted_last {
            self.scatter.fade(1.0 / 2_000.0);
            self.scatter.add(
                ((sample.mean / self.mean() - 1.0).powi(2) * sample.requests).min(200.0),
                1.0,
            );
        }
    }

    /// The spread that the samples' scatter shows, if it is clearly above 1. A source that
    /// smooths its samples hides scatter, so a low value proves nothing.
    pub(super) fn wide_spread(&self) -> Option<f64> {
        let cv = self
            .scatter
            .mean()
            .filter(|_| self.scatter.weight() >= 100.0)?
            .sqrt();
        (cv > 1.25).then(|| (cv.min(3.0) * 20.0).round() / 20.0)
    }

    /// Moves what counts as normal a little towards the present mean.
    pub(super) fn accept_as_normal(&mut self, sample: Sample) {
        let memory = if self.slowdown() > 2.0 {
            24.0 * HOUR
        } else {
            2.0 * HOUR
        };
        self.normal.fade(sample.seconds / memory);
        // A full weight from the start, or an early incident would soon pass for normal.
        let weight = if self.normal.mean().is_none() && sample.requests >= 30.0 {
            1.0
        } else {
            sample.seconds / memory
        };
        self.normal.add(self.mean().ln(), weight);
    }
}
