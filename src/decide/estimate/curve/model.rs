//! The learnt curve in the units of sizing, where a load is in busy servers.

use super::estimator::CurveEstimator;
use super::fit::{FEWEST_SLOTS, Fit, Prior};
use super::points::Point;
use crate::forecast::Average;
use crate::model::{ClassSettings, Few, Moment, PoolSettings, TimeSpan};
use crate::queueing::{LearntCurve, Pooling};

/// Before there is a fit, the knee is taken to be about as sharp as a good balancer makes it.
const FIRST_POOLING: Pooling = Pooling::PerReplica(18.0);

/// The stretch at which the knee has begun.
const KNEE: f64 = 1.3;

/// An SLA is met with ease by this many samples with this share of the misses that it allows.
const FEWEST_SAMPLES: f64 = 2.0;
const WITH_EASE: f64 = 0.6;

/// What sizing takes from the curve. It follows from the estimator, and is renewed with each sample.
#[derive(Debug, Clone, PartialEq)]
pub(in crate::decide::estimate) struct CurveModel {
    pub curve: LearntCurve,
    /// For each class: the server-seconds that a request takes, and its unloaded response time.
    pub work: Few<f64>,
    pub times: Few<f64>,
}

impl CurveEstimator {
    /// The fit, or before there is one, what the first sample allows.
    pub(super) fn fit_or_guess(&self, prior: &Prior) -> Fit {
        self.fit.unwrap_or_else(|| {
            let log_base = self.first.as_ref().map_or(0.0, |first| first.log_time);
            let fewest = FEWEST_SLOTS / (prior.slots_per_load * log_base.exp());
            let capacity = (prior.step * prior.proved).max(fewest);
            Fit {
                capacity,
                range: (capacity, capacity),
                pooling: FIRST_POOLING,
                log_base,
                base_error: 1.0,
                background: 0.0,
            }
        })
    }

    pub(in crate::decide::estimate) fn model(&self, pool: &PoolSettings) -> CurveModel {
        let prior = self.prior(pool);
        let fit = self.fit_or_guess(&prior);
        let base = fit.log_base.exp();
        let cost = |index: usize| match self.costs.classes.get(index) {
            Some(cost) => (base * cost.time, base * cost.work * prior.slots_per_load),
            None => (
                pool.classes[index].service_time,
                pool.classes[index].service_time,
            ),
        };
        let (times, work): (Few<f64>, _) = (0..pool.classes.len()).map(cost).unzip();
        let misses = pool
            .classes
            .iter()
            .zip(&times)
            .enumerate()
            .map(|(index, (class, time))| {
                let (calibration, _) = self.calibrations.get(index).copied().unwrap_or_default();
                Some(calibration.curve((time / class.sla?.within).ln()))
            });
        CurveModel {
            curve: LearntCurve::new(fit.congestion(&prior), misses),
            work,
            times,
        }
    }

    /// Whether times have been seen to rise enough to tell where a replica is full.
    pub(in crate::decide::estimate) fn has_seen_knee(&self, pool: &PoolSettings) -> bool {
        let prior = self.prior(pool);
        let is_stretched =
            |fit: Fit, point| fit.expected(point, &prior).min(fit.measured(point)) > KNEE.ln();
        self.fit.is_some_and(|fit| {
            self.points
                .all()
                .iter()
                .any(|point| is_stretched(fit, point))
        })
    }

    /// Whether times have been seen to fall with the load, far enough to meet every SLA with ease.
    pub(in crate::decide::estimate) fn has_shown_reach(&self, pool: &PoolSettings) -> bool {
        let is_met = |(missed, class): (&Average, &ClassSettings)| {
            class.sla.is_none_or(|sla| {
                missed
                    .mean()
                    .is_some_and(|missed| missed < WITH_EASE * (1.0 - sla.probability))
            })
        };
        let is_proof = |point: &Point| {
            point.weight >= FEWEST_SAMPLES && point.missed.iter().zip(&pool.classes).all(is_met)
        };
        self.is_mature() && self.has_seen_knee(pool) && self.points.all().iter().any(is_proof)
    }

    pub(in crate::decide::estimate) fn is_fitted(&self) -> bool {
        self.fit.is_some()
    }

    /// The replicas that these rates, one for each class, would need at the highest load that went well.
    pub(in crate::decide::estimate) fn replicas_as_proved(&self, rates: &[f64]) -> Option<f64> {
        Some(self.work(rates) / self.proved?)
    }

    /// The same at the load that the pool was first seen under.
    pub(in crate::decide::estimate) fn replicas_as_first(&self, rates: &[f64]) -> Option<f64> {
        Some(self.work(rates) / self.first.as_ref()?.load)
    }

    /// The same at the highest load that is not being avoided.
    pub(in crate::decide::estimate) fn replicas_avoiding(
        &self,
        now: Moment,
        rates: &[f64],
    ) -> Option<f64> {
        Some(self.work(rates) / self.setbacks.avoided(now)?)
    }

    fn work(&self, rates: &[f64]) -> f64 {
        (self.costs.classes.iter().zip(rates))
            .map(|(cost, rate)| cost.work * rate)
            .sum()
    }

    pub(in crate::decide::estimate) fn warm_up(&self) -> TimeSpan {
        self.warm_up.lost_time()
    }

    /// When the cost of a request last changed, and by what factor.
    pub(in crate::decide::estimate) fn last_change(&self) -> Option<(Moment, f64)> {
        self.changed
    }
}
