//! Turns load samples into evidence of the service's capacity.

use super::super::sample::LoadSample;
use super::calibration::Calibration;
use super::costs::Costs;
use super::fit::Fit;
use super::points::{Point, Points};
use super::setbacks::{Fared, Refutation, Setbacks};
use super::shift::ShiftWatch;
use super::warm_up::WarmUp;
use crate::decide::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;
use crate::model::{Few, Moment, PoolSettings, TimeSpan};

/// A load that went well counts for less by this factor of e, unless it is seen again.
const PROOF_MEMORY: TimeSpan = TimeSpan::days(30.0);
/// The load that a pool began with is the highest of this many samples.
const FIRST_SAMPLES: f64 = 2.0;
/// A point of this weight can tell that the service has changed. It weighs no more after a change.
pub(super) const WITNESS: f64 = 6.0;

#[derive(Debug, Clone, PartialEq, Default)]
pub(in crate::decide::estimate) struct CurveEstimator {
    pub(super) costs: Costs,
    is_timed: bool,
    pub(super) points: Points,
    pub(super) fit: Option<Fit>,
    /// For each class: how its misses follow the stretch, and the deadline that they were counted against.
    pub(super) calibrations: Few<(Calibration, Option<f64>)>,
    pub(super) warm_up: WarmUp,
    /// The highest load that went well.
    pub(super) proved: Option<f64>,
    /// The first sample's load, and the quickest time, for a pool that has no points.
    pub(super) first: Option<Point>,
    pub(super) setbacks: Setbacks,
    pub(super) shift: ShiftWatch,
    /// When the service last changed, and by what factor its cost did.
    pub(super) changed: Option<(Moment, f64)>,
    /// The weight of the evidence that the fit has not seen, and for how long it has stood.
    pub(super) unfitted: f64,
    pub(super) unfitted_for: TimeSpan,
}

impl CurveEstimator {
    pub(in crate::decide::estimate) fn learn(
        &mut self,
        sample: &LoadSample,
        fared: Fared,
        pool: &PoolSettings,
    ) -> Refutation {
        self.prepare(sample, pool);
        let is_settled = !fared.is_acute && !fared.was_acute && sample.is_balanced();
        if let Some(factor) = self.costs.learn_cpu(sample, is_settled) {
            self.note_change(fared.end, factor);
        }
        self.unfitted_for = self.unfitted_for + sample.length;
        let Some(point) = self.point(sample, pool) else {
            return Refutation::None;
        };
        if self.points.all().is_empty() && point.load > 0.0 {
            let first = self.first.get_or_insert_with(|| point.clone());
            first.log_time = first.log_time.min(point.log_time);
            // A source's first window may not be full yet.
            if first.weight < FIRST_SAMPLES {
                (first.load, first.weight) =
                    (first.load.max(point.load), first.weight + point.weight);
            }
        }
        if fared.is_acute {
            let is_explained = fared.is_foreseen || self.explains(&point, sample, pool);
            self.setbacks.hold(&point, is_explained, fared);
        }
        let verdict = self.setbacks.conclude(&point, self.proved, fared);
        if verdict.starts_again {
            (self.points, self.proved, self.first, self.shift) = Default::default();
            self.unfitted = f64::MAX;
        }
        let highest = verdict
            .evidence
            .iter()
            .map(|point| point.load)
            .fold(0.0, f64::max);
        for point in verdict.evidence {
            self.points.add(point, self.proved.unwrap_or(highest));
            self.unfitted = f64::MAX;
        }
        if is_settled && has_times(sample) {
            self.take(sample, point, fared, pool);
        }
        verdict.refutation
    }

    /// Begins with the first sample, and again with the first that has times.
    fn prepare(&mut self, sample: &LoadSample, pool: &PoolSettings) {
        if self.costs.classes.len() != sample.classes.len()
            || (!self.is_timed() && has_times(sample))
        {
            let guesses = pool.classes.iter().map(|class| class.service_time);
            *self = Self {
                costs: Costs::new(sample, guesses),
                is_timed: has_times(sample),
                ..Self::default()
            };
            self.follow_deadlines(pool);
        }
    }

    /// Drops misses that were counted against another deadline, and returns whether there were any.
    pub(in crate::decide::estimate) fn follow_deadlines(&mut self, pool: &PoolSettings) -> bool {
        self.calibrations
            .resize(pool.classes.len(), Default::default());
        let mut has_changed = false;
        for (index, ((calibration, counted), class)) in
            self.calibrations.iter_mut().zip(&pool.classes).enumerate()
        {
            let within = class.sla.map(|sla| sla.within);
            if std::mem::replace(counted, within) != within {
                calibration.keep_as_prior();
                self.points.forget_misses(index);
                self.setbacks.drop_held();
                has_changed = true;
            }
        }
        has_changed
    }

    pub(in crate::decide::estimate) fn has_begun(&self) -> bool {
        self.first.is_some() || self.fit.is_some()
    }

    /// Whether any response time or miss has been measured.
    pub(in crate::decide::estimate) fn is_timed(&self) -> bool {
        self.is_timed
    }

    /// Whether there are enough samples to tell noise from a knee.
    pub(in crate::decide::estimate) fn is_mature(&self) -> bool {
        self.evidence() >= WITNESS
    }

    fn point(&self, sample: &LoadSample, pool: &PoolSettings) -> Option<Point> {
        // Waiting for the first replica says nothing of what one carries.
        let replicas = Some(sample.replicas()).filter(|_| sample.fewest > Some(0))?;
        let warm = replicas * (1.0 - self.warm_up.deficit(sample.young_shares()));
        let relative = self
            .costs
            .relative_time(sample)
            .or_else(|| self.time_by_misses(sample, pool));
        let point = Point {
            weight: sample.weight,
            requests: sample.requests() / sample.weight,
            load: self.costs.work(sample) / warm,
            replicas,
            log_time: relative.unwrap_or(1.0).ln(),
            scatter: 0.0,
            failed: sample.failed_share(),
            missed: sample.classes.iter().map(|class| class.missed).collect(),
        };
        (point.load.is_normal() && point.log_time.is_finite() && point.requests >= 1.0)
            .then_some(point)
    }

    /// Where only misses are counted, the mean of exponential times that would give them.
    fn time_by_misses(&self, sample: &LoadSample, pool: &PoolSettings) -> Option<f64> {
        let classes = sample
            .classes
            .iter()
            .zip(&pool.classes)
            .zip(&self.costs.classes);
        let relative = classes.filter_map(|((class, settings), cost)| {
            let (missed, requests) = (class.missed.mean()?, class.missed.weight());
            let time = settings.sla?.within / -((missed * requests + 1.0) / (requests + 2.0)).ln();
            Some(Average::of(time / cost.time, requests))
        });
        relative.sum::<Average>().mean()
    }

    /// Takes a sample in which the pool was not in trouble.
    fn take(&mut self, sample: &LoadSample, point: Point, fared: Fared, pool: &PoolSettings) {
        let proved = self
            .proved
            .map(|proved| proved * (-(sample.length / PROOF_MEMORY)).exp());
        // Overload takes a while to show, so a count proves nothing until it has stood.
        let borne = point.load * (point.replicas / f64::from(sample.most)).min(1.0);
        if fared.is_well && proved.is_none_or(|proved| borne > proved) {
            // A new high changes what may be assumed beyond it.
            self.unfitted = f64::MAX;
        }
        self.proved = proved
            .into_iter()
            .chain(fared.is_well.then_some(borne))
            .reduce(f64::max);
        let stretch = self.fit.map_or(0.0, |fit| fit.measured(&point).max(0.0));
        self.costs.learn_mix(sample, stretch.exp());
        if fared.is_foreseen || !self.watch_for_change(sample, &point, fared.end, pool) {
            self.unfitted += point.weight;
            let highest = self.proved.unwrap_or(point.load);
            self.points.add(point, highest);
        }
    }

    pub(in crate::decide::estimate) fn rewind(&mut self) {
        (self.setbacks, self.changed) = Default::default();
    }

    /// The independent samples that the curve rests on.
    pub(super) fn evidence(&self) -> f64 {
        self.points.all().iter().map(|point| point.weight).sum()
    }
}

fn has_times(sample: &LoadSample) -> bool {
    (sample.classes.iter()).any(|class| class.response_time.weight() + class.missed.weight() > 0.0)
}

stored_as!(CurveEstimator => stored::CurveEstimator {
    costs, is_timed, points, fit, calibrations, warm_up, proved, first, setbacks, shift,
    changed, unfitted, unfitted_for
});
