//! Decides which samples are evidence of the service's capacity, and when the service has changed.

use super::super::sample::LoadSample;
use super::super::trouble::Finding;
use super::calibration::Calibration;
use super::costs::Costs;
use super::fit::{self, Fit, Prior, sample_variance};
use super::points::{Point, Points};
use super::shift::ShiftWatch;
use super::warm_up::WarmUp;
use crate::decide::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;
use crate::model::{Dispatch, Few, Moment, PoolSettings, TimeSpan};
use crate::queueing::bisect;

/// The factor beyond the highest load that went well at which capacity is assumed to end. A
/// small pool can only shrink by more, and may once it has been near that load for so many samples.
const STEP: f64 = 1.15;
const SMALL_POOL_MARGIN: f64 = 1.12;
const SMALL_POOL_PATIENCE: f64 = 15.0;
/// A load that went well counts for less by this factor of e, unless it is seen again.
const PROOF_MEMORY: TimeSpan = TimeSpan::days(30.0);
/// An overload is taken to last this long before it is met, or so many deadlines or response times.
const OVERLOAD: TimeSpan = TimeSpan::seconds(90.0);
const OVERLOAD_IN_DEADLINES: f64 = 2.0;
const OVERLOAD_IN_TIMES: f64 = 20.0;
/// The fit is renewed when this share of the evidence is new, or after about this long.
const NEWS: f64 = 0.15;
const REFIT_EVERY: TimeSpan = TimeSpan::minutes(12.0);
/// Trouble at this utilisation needs no other explanation.
const NEARLY_FULL: f64 = 0.88;
/// In standard deviations: a time that the curve does not explain.
const SURPRISING: f64 = 3.0;
/// The load that a pool began with is the highest of this many samples.
const FIRST_SAMPLES: f64 = 2.0;
/// The first samples of trouble are kept until its cause is known.
const MOST_HELD: usize = 4;
/// A point of this weight can tell that the service has changed. It weighs no more after a change.
const WITNESS: f64 = 6.0;
/// Response times wander by this much in logarithms without any change.
const WANDER: f64 = 0.04;
/// In logarithms: a smaller change of cost is left to the points, which follow within hours.
const SMALLEST_CHANGE: f64 = 0.08;
/// A load that failed without explanation is avoided by this factor and for this long, and for so
/// many times longer each time that it fails again.
const AVOIDED_BY: f64 = 0.85;
const FIRST_AVOIDANCE: TimeSpan = TimeSpan::minutes(20.0);
const LONGER_AVOIDANCE: f64 = 4.0;
/// A failure repeats the last if it comes within this long of the end of its avoidance.
const REPEAT_WITHIN: TimeSpan = TimeSpan::hours(1.0);
const LONGEST_AVOIDANCE: TimeSpan = TimeSpan::days(1.0);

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
    pub(super) avoided: Option<Avoided>,
    held: Vec<Point>,
    /// The trouble that they are from began at a load that explains it.
    is_explained: bool,
    follows_descent: bool,
    shift: ShiftWatch,
    /// When the service last changed, and by what factor its cost did.
    pub(super) changed: Option<(Moment, f64)>,
    unfitted: f64,
    unfitted_for: TimeSpan,
}

/// A load per replica to stay under.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Avoided {
    pub load: f64,
    pub until: Moment,
    length: TimeSpan,
}

/// How the users fared in a sample.
#[derive(Debug, Clone, Copy)]
pub(in crate::decide::estimate) struct Outcome {
    pub end: Moment,
    /// They suffered acutely in it, or did in the one before.
    pub is_acute: bool,
    pub was_acute: bool,
    /// They were measured, and did about as well as they can.
    pub is_well: bool,
    /// The trouble began just after a step down, with no rise of the load.
    pub follows_descent: bool,
    /// The service model saw an overload that explains any trouble.
    pub is_foreseen: bool,
    pub finding: Finding,
}

/// What a sample showed of whether the pool had too few replicas for its load.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::decide::estimate) enum Refutation {
    None,
    Once,
    /// For a long time, or more than once.
    Lasting,
}

impl CurveEstimator {
    pub(in crate::decide::estimate) fn learn(
        &mut self,
        sample: &LoadSample,
        outcome: Outcome,
        pool: &PoolSettings,
    ) -> Refutation {
        self.prepare(sample, pool);
        let is_settled = !outcome.is_acute && !outcome.was_acute && sample.is_balanced();
        if let Some(factor) = self.costs.learn_cpu(sample, is_settled) {
            self.note_change(outcome.end, factor);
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
        if outcome.is_acute && !outcome.was_acute {
            self.held.clear();
            self.is_explained = outcome.is_foreseen;
            self.follows_descent = outcome.follows_descent && !outcome.is_foreseen;
        }
        if outcome.is_acute
            && self.held.len() < MOST_HELD
            && self
                .held
                .first()
                .is_none_or(|first| point.replicas < 1.05 * first.replicas)
        {
            let served = point.load * sample.goodput() / sample.rate(|class| class.rate).max(1e-9);
            self.is_explained |= self.explains(&point, served.min(point.load), pool);
            self.held.push(point.clone());
        }
        let refutation = self.conclude(&point, outcome);
        if is_settled && has_times(sample) {
            self.take(sample, point, outcome, pool);
        }
        refutation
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
                self.held.clear();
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
        let replicas = Some(sample.replicas()).filter(|replicas| *replicas >= 1.0 - 1e-9)?;
        let warm = replicas * (1.0 - self.warm_up.deficit(young(sample)));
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

    /// `served` is the part of the point's load that the pool got through.
    fn explains(&self, point: &Point, served: f64, pool: &PoolSettings) -> bool {
        let Some((fit, proved)) = self.fit.zip(self.proved) else {
            return true;
        };
        let expected = fit.expected(point, &self.prior(pool));
        let deviation = sample_variance(point, expected).sqrt();
        served > proved.min(NEARLY_FULL * fit.capacity)
            || fit.measured(point) - expected < SURPRISING * deviation
    }

    /// Keeps or drops the samples of trouble, now that more is known of its cause.
    fn conclude(&mut self, latest: &Point, outcome: Outcome) -> Refutation {
        let held = match outcome.finding {
            Finding::Nothing => return Refutation::None,
            _ => std::mem::take(&mut self.held),
        };
        let was_brief = matches!(
            outcome.finding,
            Finding::Helped {
                was_brief: true,
                ..
            } | Finding::Passed { was_brief: true }
        );
        let failed = held.iter().map(|point| point.load * (1.0 - point.failed));
        let beyond = (AVOIDED_BY * failed.reduce(f64::min).unwrap_or(0.0)).max(latest.load);
        let verdict = |is_repeated| {
            if is_repeated {
                Refutation::Lasting
            } else {
                Refutation::Once
            }
        };
        let refutation = match outcome.finding {
            Finding::Helped {
                was_acute: false, ..
            } => return Refutation::Lasting,
            Finding::Accepted { was_acute: true } => {
                self.start_again();
                return Refutation::None;
            }
            Finding::Helped { .. } if self.follows_descent && !was_brief => {
                let is_repeated = self.avoid(self.proved.unwrap_or(latest.load), outcome.end);
                verdict(is_repeated)
            }
            Finding::Helped { .. } if was_brief || (self.is_explained && outcome.is_foreseen) => {
                Refutation::None
            }
            Finding::Helped { .. } if self.is_explained => Refutation::Once,
            // A dependency's hiccup looks just the same, so the load must fail twice to be believed.
            Finding::Helped { .. } if self.avoid(beyond, outcome.end) => {
                self.start_again();
                self.points.add(latest.clone(), latest.load);
                Refutation::Lasting
            }
            Finding::Passed { .. } if was_brief || self.is_explained => Refutation::None,
            _ => return Refutation::None,
        };
        let highest = held.iter().map(|point| point.load).fold(0.0, f64::max);
        for point in held {
            self.points.add(point, self.proved.unwrap_or(highest));
            self.unfitted = f64::MAX;
        }
        refutation
    }

    /// Returns whether a load has just failed before.
    fn avoid(&mut self, load: f64, now: Moment) -> bool {
        let before = self
            .avoided
            .filter(|before| now < before.until + REPEAT_WITHIN);
        let length = before.map_or(FIRST_AVOIDANCE, |before| {
            (LONGER_AVOIDANCE * before.length).min(LONGEST_AVOIDANCE)
        });
        self.avoided = Some(Avoided {
            load,
            until: now + length,
            length,
        });
        before.is_some()
    }

    fn start_again(&mut self) {
        (self.points, self.proved, self.first) = Default::default();
        self.shift = ShiftWatch::default();
        self.unfitted = f64::MAX;
    }

    /// Takes a sample in which the pool was not in trouble.
    fn take(&mut self, sample: &LoadSample, point: Point, outcome: Outcome, pool: &PoolSettings) {
        let proved = self
            .proved
            .map(|proved| proved * (-(sample.length / PROOF_MEMORY)).exp());
        // Overload takes a while to show, so a count proves nothing until it has stood.
        let borne = point.load * (point.replicas / f64::from(sample.most)).min(1.0);
        if outcome.is_well && proved.is_none_or(|proved| borne > proved) {
            // A new high changes what may be assumed beyond it.
            self.unfitted = f64::MAX;
        }
        self.proved = proved
            .into_iter()
            .chain(outcome.is_well.then_some(borne))
            .reduce(f64::max);
        let stretch = self.fit.map_or(0.0, |fit| fit.measured(&point).max(0.0));
        self.costs.learn_mix(sample, stretch.exp());
        if outcome.is_foreseen || !self.watch_for_change(sample, &point, outcome.end, pool) {
            self.unfitted += point.weight;
            let highest = self.proved.unwrap_or(point.load);
            self.points.add(point, highest);
        }
    }

    /// Compares a sample with earlier ones at the same load, and returns whether it may be of a changed service.
    fn watch_for_change(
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
        let is_known =
            witness.is_some() || (point.load < proved && self.evidence() > 10.0 * WITNESS);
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
        let young = young(sample);
        if young.iter().any(|share| *share > 0.0) {
            let sensitivity = dearer(0.05) / 0.05;
            let further = residual.clamp(-2.0 * deviation, 2.0 * deviation) / sensitivity;
            let precision = (0.05 * sensitivity / deviation).powi(2).min(1.0);
            self.warm_up
                .learn(young, further, sample.weight * precision);
        }
        // Near capacity a queue wanders far, and for long.
        if residual > 0.0 && point.load > NEARLY_FULL * fit.capacity && expected > SMALLEST_CHANGE {
            return false;
        }
        let cold: f64 = young.iter().sum();
        let Some(shift) = self
            .shift
            .observe(residual, deviation.hypot(0.5 * cold), sample.weight)
        else {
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

    fn note_change(&mut self, now: Moment, factor: f64) {
        self.changed = Some((now, factor));
        self.points.doubt(WITNESS);
        // A cheaper service has yet to prove that it carries more, and a dearer one explains what failed.
        self.proved = self.proved.map(|proved| proved * factor.min(1.0));
        self.avoided = self.avoided.filter(|_| factor < 1.0);
        self.held.clear();
    }

    pub(in crate::decide::estimate) fn rewind(&mut self) {
        (self.avoided, self.changed) = (None, None);
    }

    /// The independent samples that the curve rests on.
    pub(super) fn evidence(&self) -> f64 {
        self.points.all().iter().map(|point| point.weight).sum()
    }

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

fn young(sample: &LoadSample) -> [f64; 4] {
    sample.young.map(|share| share.mean().unwrap_or(0.0))
}

fn has_times(sample: &LoadSample) -> bool {
    (sample.classes.iter()).any(|class| class.response_time.weight() + class.missed.weight() > 0.0)
}

stored_as!(CurveEstimator => stored::CurveEstimator {
    costs, is_timed, points, fit, calibrations, warm_up, proved, first, avoided, held,
    is_explained, follows_descent, shift, changed, unfitted, unfitted_for
});
stored_as!(Avoided => stored::Avoided { load, until, length });
