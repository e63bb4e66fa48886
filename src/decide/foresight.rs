//! What a group expects: of a replica count, and of the hours ahead.

use super::estimate::Expected;
use super::group::ReplicaGroup;
use super::size::whole;
use crate::forecast::HORIZONS;
use crate::model::{ClassSettings, Moment, OutlookPoint, Promise, Shortfall, TimeSpan};
use crate::queueing::{ServiceModel, Shares, UncertainLoad};
use crate::steady::Sizer;

/// The 90th percentile of the logistic errors, in standard deviations.
const DECILE: f64 = 1.21;

impl ReplicaGroup {
    /// Each class's expected arrival rate a start-up time ahead.
    pub(super) fn rates_ahead(&self, now: Moment) -> impl Iterator<Item = f64> {
        let pool = &self.settings;
        let expected = self.state.estimator.expected(now, HORIZONS - 1, pool);
        (expected.into_iter()).map(|expected| expected.rate * pool.requests_per_arrival())
    }

    /// Gives each promise's attainment for a replica count, over the distribution of the load at one
    /// of the near horizons. A class without an SLA gets its share not delayed.
    pub(super) fn predictor(&self, now: Moment, horizon: usize) -> impl FnMut(u32) -> Shares {
        let (estimator, pool) = (&self.state.estimator, &self.settings);
        let steady = || estimator.steady_load(&estimator.expected(now, horizon, pool), pool);
        let mut limited = (pool.has_limit()).then(|| (self.formulas.sizer.clone(), steady()));
        let load = estimator.true_load(now, horizon, pool);
        let service = estimator.service_model(pool);
        move |replicas| {
            if let Some((sizer, steady)) = &mut limited {
                return sizer.attainment(pool, steady, replicas).into();
            }
            let saved = self.state.priority_saving * replicas.min(1);
            let servers =
                f64::from(pool.working(replicas)) * estimator.concurrency(pool) + f64::from(saved);
            service.attainment(servers, load)
        }
    }

    /// The load at a time up to a day ahead, and the replicas that it will call for when it is
    /// only a start-up time away. `None` before the first observation.
    pub(super) fn foresee(
        &self,
        now: Moment,
        ahead: TimeSpan,
        sizer: &mut Sizer,
    ) -> Option<OutlookPoint> {
        let (estimator, pool) = (&self.state.estimator, &self.settings);
        let (expected, from_here) = estimator.expected_later(now, ahead, pool)?;
        let from_here = estimator.combined(&from_here, pool);
        let by_then = estimator.combined(&expected, pool);
        let (service, rooms) = (estimator.service_model(pool), estimator.rooms(pool));
        let risk = self.state.margin.risk(&rooms, false);
        let cautious = service.servers_for(by_then, &risk.planned, by_then.at(2.0));
        let steady = match pool.has_limit() {
            true => f64::from(
                sizer
                    .size(pool, &estimator.steady_load(&expected, pool))
                    .servers,
            ),
            false => service.servers_for(UncertainLoad::certain(by_then.mean), &rooms, cautious),
        };
        let servers = cautious.max(steady) - f64::from(self.state.priority_saving);
        Some(OutlookPoint {
            time: (now + ahead).timestamp(),
            arrival_rate: expected.iter().map(|Expected { rate, .. }| rate).sum(),
            load: from_here.mean,
            load_low: from_here.at(-DECILE),
            load_high: from_here.at(DECILE),
            replicas: pool
                .dealt(whole(servers / estimator.concurrency(pool)))
                .max(u32::from(by_then.mean > 1e-6)),
        })
    }
}

/// Gives each promise's attainment a start-up time ahead, for a count in each group.
pub(super) fn predictor<'a>(
    groups: &'a [ReplicaGroup],
    now: Moment,
) -> impl FnMut(&[u32]) -> Vec<(&'a ClassSettings, Promise, f64)> {
    let predictor = |group: &'a ReplicaGroup| (group, group.predictor(now, HORIZONS - 1));
    let mut predictors: Vec<_> = groups.iter().map(predictor).collect();
    move |replicas| {
        (predictors.iter_mut().zip(replicas))
            .flat_map(|((group, predict), replicas)| {
                let pool: &'a _ = &group.settings;
                (pool.promises().zip(predict(*replicas)))
                    .map(|(promise, share)| (&pool.classes[promise.class], promise, share))
            })
            .collect()
    }
}

/// The classes that these counts, one for each group, leave under their SLAs.
pub(super) fn shortfalls(groups: &[ReplicaGroup], now: Moment, replicas: &[u32]) -> Vec<Shortfall> {
    let shortfall = |(class, promise, attainment): (&ClassSettings, Promise, f64)| {
        let target = promise.sla?.probability;
        // Evidence beats the model.
        let troubled = groups
            .iter()
            .filter(|group| group.state.estimator.is_troubled());
        let mut measured = troubled.flat_map(|group| group.state.margin.shortfalls());
        let measured = measured.find(|(name, _)| *name == class.name);
        let attainment = measured.map_or(attainment, |(_, short)| attainment.min(target - short));
        (attainment < target).then(|| Shortfall {
            class: promise.objective.map_or(class.name.clone(), |objective| {
                format!("{objective} of {}", class.name)
            }),
            attainment,
            target,
        })
    };
    let predicted = predictor(groups, now)(replicas);
    predicted.into_iter().filter_map(shortfall).collect()
}
