//! Builds a controller's views: its state, its plan ahead and its demand.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::controller::Controller;
use super::explain::forecast_basis;
use super::foresight;
use super::govern::limits::{apportion, bounded};
use super::group::ReplicaGroup;
use crate::model::{
    CurvePoint, Demand, LearntService, LoadCurve, Moment, Outlook, OutlookPoint, PoolState, Reason,
    TimeSpan,
};

/// The most counts on a demand curve between the load and the top.
const CURVE_STEPS: u32 = 48;
/// Under this share of the load nothing is on time, so the curve is flat there.
const CURVE_BEND: f64 = 0.7;

impl Controller {
    /// The time of the latest observation.
    pub(crate) fn observed_at(&self) -> Option<Timestamp> {
        self.cadence.latest().map(Moment::timestamp)
    }

    /// The later of the latest observation's time and the latest decision's.
    fn as_of(&self) -> Moment {
        let decided = self.latest.as_ref().map(|latest| latest.time);
        let times = decided.into_iter().chain(self.cadence.latest());
        times.fold(Moment::from_epoch(0.0), Moment::max)
    }

    /// Cheap enough for every tick.
    pub(crate) fn state(&self) -> PoolState {
        let mut state = self.state_without_predictions();
        for group in &self.groups {
            state.learnt.push(LearntService {
                group: group.state.name.clone(),
                ..(group.state.estimator).describe(self.as_of(), &group.settings)
            });
            let Some(replicas) = group.state.estimator.replicas.asked() else {
                continue;
            };
            let predicted = group.predictor(self.as_of(), 0)(replicas);
            for (promise, predicted) in group.settings.promises().zip(predicted) {
                let Some(class) = state
                    .classes
                    .get_mut(&group.settings.classes[promise.class].name)
                else {
                    continue;
                };
                let predicted = class.arrival_rate.map(|_| predicted);
                let has_only_others = class.sla.is_none() && !class.objectives.is_empty();
                match promise
                    .objective
                    .and_then(|objective| class.objectives.get_mut(&objective))
                {
                    Some(own) => own.predicted_attainment = predicted,
                    None if has_only_others => {}
                    None => class.predicted_attainment = predicted,
                }
            }
        }
        state
    }

    /// Latency against load per replica, for each group. Call it on request.
    pub(crate) fn load_curves(&self) -> Vec<LoadCurve> {
        let chart = |group: &ReplicaGroup| LoadCurve {
            group: group.state.name.clone(),
            ..(group.state.estimator).chart(self.as_of(), &group.settings)
        };
        self.groups.iter().map(chart).collect()
    }

    /// Costs no queueing formula.
    pub(crate) fn state_without_predictions(&self) -> PoolState {
        let now = self.as_of();
        let mut state = PoolState {
            observed_at: self.observed_at(),
            ready: self.groups.iter().try_fold(0u32, |sum, group| {
                let ready = group.state.estimator.replicas.ready(now, &group.settings)?;
                Some(sum.saturating_add(ready))
            }),
            ..PoolState::default()
        };
        for group in &self.groups {
            let mut classes = group.state.estimator.class_states(now, &group.settings);
            group.state.margin.complete(&mut classes, &group.settings);
            state.classes.extend(class_names(group).zip(classes));
        }
        let is_known = (state.classes.values()).all(|class| class.arrival_rate.is_some());
        if let Some(latest) = &self.latest {
            state.load = is_known.then_some(latest.load);
            state.forecast_load = Some(latest.forecast_load).filter(|load| is_known || *load > 0.0);
        }
        state
    }

    /// Costs about as much as a hundred decisions: call it on request, not at every tick.
    pub(crate) fn outlook(&self, now: Timestamp) -> Outlook {
        let (now, startup) = (Moment::from(now), self.startup());
        let mut times = vec![TimeSpan::ZERO, startup / 2.0, startup];
        times.dedup();
        let minutes = (5..60).step_by(5).chain((60..=24 * 60).step_by(15));
        let later = minutes.map(|minutes| TimeSpan::minutes(f64::from(minutes)));
        times.extend(later.filter(|ahead| *ahead > startup));

        let mut sizers: Vec<_> = (self.groups.iter())
            .map(|group| group.formulas.sizer.clone())
            .collect();
        let point = |ahead: TimeSpan| {
            let groups = self.groups.iter().zip(&mut sizers);
            let points = groups.filter_map(|(group, sizer)| group.foresee(now, ahead, sizer));
            let point = points.reduce(|sum, group| OutlookPoint {
                time: sum.time,
                arrival_rate: sum.arrival_rate + group.arrival_rate,
                load: sum.load + group.load,
                load_low: sum.load_low + group.load_low,
                load_high: sum.load_high + group.load_high,
                replicas: sum.replicas.saturating_add(group.replicas),
            })?;
            Some(OutlookPoint {
                replicas: bounded(point.replicas, now + ahead, now + ahead, &self.settings),
                ..point
            })
        };
        let basis =
            |group: &ReplicaGroup| Reason::from(forecast_basis(&group.state.estimator)).to_string();
        Outlook {
            points: times.into_iter().filter_map(point).collect(),
            basis: self.groups.first().map(basis).unwrap_or_default(),
        }
    }

    fn widest_concurrency(&self) -> f64 {
        let concurrency = |group: &ReplicaGroup| group.state.estimator.concurrency(&group.settings);
        self.groups
            .iter()
            .map(concurrency)
            .fold(f64::MIN_POSITIVE, f64::max)
    }

    /// The longest start-up time that the pool plans on: the stated one, or what was measured.
    pub(crate) fn startup(&self) -> TimeSpan {
        let startups = self.groups.iter().map(|group| group.settings.startup());
        startups.fold(TimeSpan::ZERO, TimeSpan::max)
    }

    /// As of the latest decision. Costs several decisions: call it only where it is needed.
    pub(crate) fn demand(&self) -> Demand {
        let pool = &self.settings;
        let bounds = Demand {
            replicas: pool.min_replicas,
            min_replicas: pool.min_replicas,
            max_replicas: pool.max_replicas,
            ..Demand::default()
        };
        let Some(latest) =
            (self.latest.as_ref()).filter(|latest| latest.wanted.len() == self.groups.len())
        else {
            return bounds;
        };
        let top = (latest.demand.saturating_add(2 + latest.demand / 10))
            .min(pool.max_replicas)
            .max(pool.min_replicas);
        let bend = ((CURVE_BEND * latest.forecast_load / self.widest_concurrency()) as u32)
            .clamp(pool.min_replicas, top);
        let from = if top - pool.min_replicas <= CURVE_STEPS {
            pool.min_replicas
        } else {
            bend
        };
        let step = (top - from).div_ceil(CURVE_STEPS).max(1);
        let mut counts: Vec<u32> = (from..top)
            .step_by(step as usize)
            .chain([
                pool.min_replicas,
                latest.demand.clamp(pool.min_replicas, top),
                top,
            ])
            .collect();
        counts.sort_unstable();
        counts.dedup();

        let mut predict = foresight::predictor(&self.groups, latest.time);
        let point = |replicas| {
            let (mut attainment, mut objectives) =
                (BTreeMap::new(), BTreeMap::<_, BTreeMap<_, _>>::new());
            for (class, promise, share) in predict(&apportion(replicas, &latest.wanted)) {
                let Some(objective) = promise.objective else {
                    attainment.insert(class.name.clone(), share);
                    continue;
                };
                objectives
                    .entry(class.name.clone())
                    .or_default()
                    .insert(objective, share);
                // A program that knows only `attainment` must not think such a class well served.
                if let Some(worst) = attainment
                    .get_mut(&class.name)
                    .filter(|_| class.sla.is_none())
                {
                    *worst = share.min(*worst);
                }
            }
            CurvePoint {
                replicas,
                attainment,
                objectives,
            }
        };
        let rates = (self.groups.iter())
            .flat_map(|group| class_names(group).zip(group.rates_ahead(latest.time)));
        Demand {
            replicas: latest.demand,
            arrival_rates: rates.collect(),
            curve: counts.into_iter().map(point).collect(),
            ..bounds
        }
    }
}

fn class_names(group: &ReplicaGroup) -> impl Iterator<Item = String> {
    (group.settings.classes.iter()).map(|class| class.name.clone())
}
