//! Sets a sample against the curve: it may show a warm-up, a changed service, or nothing new.

use super::super::sample::LoadSample;
use super::estimator::{CurveEstimator, WITNESS};
use super::fit::sample_variance;
use super::points::Point;
use crate::model::{Moment, PoolSettings};
use crate::queueing::bisect;

/// Trouble at this utilisation needs no other explanation.
const NEARLY_FULL: f64 = 0.88;
/// In standard deviations: a time that the curve does not explain.
const SURPRISING: f64 = 3.0;
/// With this many samples, the curve is trusted between its points too.
const WELL_KNOWN: f64 = 60.0;
/// The share of a pool's capacity that a few new replicas lack, and how much slower they can be.
const TYPICAL_DEFICIT: f64 = 0.05;
const COLD_SLOWNESS: f64 = 0.5;
/// Response times wander by this much in logarithms without any change.
const WANDER: f64 = 0.04;
/// In logarithms: a smaller change of cost is left to the points, which follow within hours.
const SMALLEST_CHANGE: f64 = 0.08;

impl CurveEstimator {
    /// Whether the load is enough to explain the trouble in a sample.
    pub(super) fn explains(&self, point: &Point, sample: &LoadSample, pool: &PoolSettings) -> bool {
        let Some((fit, proved)) = self.fit.zip(self.proved) else {
            return true;
        };
        let got_through = sample.goodput() / sample.rate(|class| class.rate).max(1e-9);
        let expected = fit.expected(point, &self.prior(pool));
        let deviation = sample_variance(point, expected).sqrt();
        point.load * got_through.min(1.0) > proved.min(NEARLY_FULL * fit.capacity)
            || fit.measured(point) - expected < SURPRISING * deviation
    }

    /// Compares a sample with earlier ones at the same load, and returns whether it may be of a changed service.
    pub(super) fn watch_for_change(
        &mut self,
        sample: &LoadSample,
        point: &Point,
        now: Moment,
        pool: &PoolSettings,
    ) -> bool {
        let (Some(fit), Some(proved)) = (self.fit, self.proved) else {
            return false;
        };
        let prior = self.prior(pool);
        let expected = fit.expected(point, &prior);
        let witness = self
            .points
            .nearest(point, proved)
            .filter(|near| near.weight >= WITNESS / 2.0);
        let is_known = witness.is_some() || (point.load < proved && self.evidence() > WELL_KNOWN);
        if !is_known {
            return false;
        }
        let usual = witness.map_or(0.0, |near| fit.measured(near) - fit.expected(near, &prior));
        let residual = fit.measured(point) - expected - usual;
        let noise = witness.map_or(0.0, |near| sample_variance(near, expected));
        let deviation = (noise.max(sample_variance(point, expected)) + WANDER.powi(2)).sqrt();
        // How the time answers when every request becomes dearer.
        let dearer = |log_factor: f64| {
            let load = point.load * log_factor.exp();
            log_factor
                + fit.expected(
                    &Point {
                        load,
                        ..point.clone()
                    },
                    &prior,
                )
                - expected
        };
        let young = sample.young_shares();
        if young.iter().any(|share| *share > 0.0) {
            let sensitivity = dearer(TYPICAL_DEFICIT) / TYPICAL_DEFICIT;
            let further = residual.clamp(-2.0 * deviation, 2.0 * deviation) / sensitivity;
            let precision = (TYPICAL_DEFICIT * sensitivity / deviation).powi(2).min(1.0);
            self.warm_up
                .learn(young, further, sample.weight * precision);
        }
        // Near capacity a queue wanders far, and for long.
        if residual > 0.0 && point.load > NEARLY_FULL * fit.capacity && expected > SMALLEST_CHANGE {
            return false;
        }
        let cold: f64 = young.iter().sum();
        let Some(shift) = self.shift.observe(
            residual,
            deviation.hypot(COLD_SLOWNESS * cold),
            sample.weight,
        ) else {
            return self.shift.is_suspicious();
        };
        let log_factor = bisect(shift.min(0.0), shift.max(0.0), |at| dearer(at) >= shift);
        if log_factor.abs() < SMALLEST_CHANGE {
            return false;
        }
        if self.costs.cpu.is_some() {
            self.costs.scale(shift.exp(), 1.0);
            self.points.doubt(WITNESS);
        } else {
            self.costs.scale(log_factor.exp(), log_factor.exp());
            self.note_change(now, log_factor.exp());
        }
        for (class, (calibration, _)) in self.calibrations.iter_mut().enumerate() {
            calibration.keep_as_prior();
            self.points.forget_misses(class);
        }
        true
    }

    pub(super) fn note_change(&mut self, now: Moment, factor: f64) {
        self.changed = Some((now, factor));
        self.points.doubt(WITNESS);
        // A cheaper service has yet to prove that it carries more, and a dearer one explains what failed.
        self.proved = self.proved.map(|proved| proved * factor.min(1.0));
        self.setbacks.drop_held();
        if factor > 1.0 {
            self.setbacks.stop_avoiding();
        }
    }
}
