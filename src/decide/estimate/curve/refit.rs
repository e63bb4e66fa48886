//! When the curve is fitted anew, and what the fit may assume.

use super::estimator::CurveEstimator;
use super::fit::{self, Prior};
use super::points::Point;
use crate::forecast::Average;
use crate::model::{Dispatch, PoolSettings, TimeSpan};

/// The factor beyond the highest load that went well at which capacity is assumed to end. A
/// small pool can only shrink by more, and may once it has been near that load for so many samples.
const STEP: f64 = 1.15;
const SMALL_POOL_MARGIN: f64 = 1.12;
const SMALL_POOL_PATIENCE: f64 = 15.0;
/// An overload is taken to last this long before it is met, or so many deadlines or response times.
const OVERLOAD: TimeSpan = TimeSpan::seconds(90.0);
const OVERLOAD_IN_DEADLINES: f64 = 2.0;
const OVERLOAD_IN_TIMES: f64 = 20.0;
/// The fit is renewed when this share of the evidence is new, or after about this long.
const NEWS: f64 = 0.15;
const REFIT_EVERY: TimeSpan = TimeSpan::minutes(12.0);

impl CurveEstimator {
    /// Fits the points anew, if enough has changed. `phase`, from 0 to 1, keeps pools from all doing so at once.
    pub(in crate::decide::estimate) fn refit(&mut self, phase: f64, pool: &PoolSettings) {
        let is_due = self.unfitted > (1.0 + phase) * NEWS * self.evidence()
            || self.unfitted_for > (0.5 + phase) * REFIT_EVERY;
        if !is_due {
            return;
        }
        self.points.age(std::mem::take(&mut self.unfitted_for));
        self.unfitted = 0.0;
        let prior = self.prior(pool);
        self.fit = fit::best(self.points.all(), &prior, self.fit.map(|fit| fit.pooling));
        let Some(fit) = self.fit else { return };
        let stretches: Vec<f64> = (self.points.all().iter())
            .map(|point| fit.expected(point, &prior))
            .collect();
        for (index, (settings, cost)) in pool.classes.iter().zip(&self.costs.classes).enumerate() {
            let Some((sla, (calibration, _))) = settings.sla.zip(self.calibrations.get_mut(index))
            else {
                continue;
            };
            let unloaded = fit.log_base + (cost.time / sla.within).ln();
            let datum = |(point, stretch): (&Point, &f64)| {
                Some((unloaded + stretch, *point.missed.get(index)?))
            };
            let data: Vec<_> = self
                .points
                .all()
                .iter()
                .zip(&stretches)
                .filter_map(datum)
                .collect();
            calibration.refit(&data, 1.0 - sla.probability);
        }
    }

    pub(super) fn prior(&self, pool: &PoolSettings) -> Prior {
        let points = self.points.all();
        let lightest = points
            .iter()
            .chain(&self.first)
            .map(|point| point.load)
            .reduce(f64::min);
        let proved = self.proved.or(lightest).unwrap_or(0.0);
        let near = points
            .iter()
            .filter(|point| point.load * STEP > proved && point.load <= proved);
        let fewer = |point: &Point| {
            Average::of(
                point.load * point.replicas / (point.replicas - 1.0).max(1.0),
                point.weight,
            )
        };
        let one_fewer: Average = near.map(fewer).sum();
        let time = self.costs.mixed(|cost| cost.time);
        let deadlines = pool
            .classes
            .iter()
            .filter_map(|class| Some(class.sla?.within));
        let overload = OVERLOAD
            .as_seconds()
            .max(OVERLOAD_IN_DEADLINES * deadlines.reduce(f64::min).unwrap_or(0.0));
        Prior {
            proved,
            step: STEP,
            one_fewer: SMALL_POOL_MARGIN
                * one_fewer
                    .mean()
                    .filter(|_| one_fewer.weight() >= SMALL_POOL_PATIENCE)
                    .unwrap_or(0.0),
            slots_per_load: time / self.costs.mixed(|cost| cost.work),
            overload: (overload / time)
                .max(OVERLOAD_IN_TIMES * self.fit.map_or(1.0, |fit| fit.log_base.exp())),
            is_shared: (pool.learnt.concurrency && !pool.learnt.dispatch)
                .then_some(pool.dispatch == Dispatch::Shared),
        }
    }
}
