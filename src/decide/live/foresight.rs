//! What a group expects: of a replica count, and of the hours ahead.

use super::Group;
use super::class::Class;
use super::risk::Load;
use super::size::Expected;
use super::wish::{Formulas, has_limit, whole};
use crate::decide::Few;
use crate::forecast::HORIZONS;
use crate::model::units::timestamp;
use crate::model::{OutlookPoint, PoolSettings};

/// The 90th percentile of the logistic errors, in standard deviations.
const DECILE: f64 = 1.21;

impl Group {
    /// Each class's expected arrival rate a start-up time ahead.
    pub(in crate::decide) fn rates_ahead(
        &self,
        now: f64,
        pool: &PoolSettings,
    ) -> impl Iterator<Item = f64> {
        self.classes.iter().map(move |class| {
            class.expected(now, pool)[HORIZONS - 1].rate * pool.requests_per_arrival()
        })
    }

    /// Gives each class's attainment for a replica count, over the distribution of the load at one
    /// of the near horizons. A class without an SLA gets its share not delayed.
    pub(in crate::decide) fn predictor<'a>(
        &'a self,
        now: f64,
        horizon: usize,
        formulas: &Formulas,
        pool: &'a PoolSettings,
    ) -> impl FnMut(u32) -> Vec<f64> + use<'a> {
        let expected: Few<Expected> = self
            .classes
            .iter()
            .map(|class| class.expected(now, pool)[horizon])
            .collect();
        let steady = self.steady_load(&expected, pool);
        let mut load = self.combined(expected.into_iter(), pool);
        // The whole of a slowdown counts here, sized for or not.
        load.mean /= self
            .classes
            .iter()
            .map(Class::followed_share)
            .fold(1.0, f64::min);
        if horizon == 0 {
            load = self.measured_load(load.mean, pool);
        }
        let (queue, mut sizer) = (self.queue(pool), formulas.sizer.clone());
        let saved = self.priority_saving;
        move |replicas| {
            if has_limit(pool) {
                return sizer.attainment(pool, &steady, replicas);
            }
            let servers = f64::from(replicas) * f64::from(pool.concurrency)
                + if replicas > 0 { f64::from(saved) } else { 0.0 };
            let attainment = |class: &Class| {
                let Some((_, tables)) = class.target() else {
                    return 1.0;
                };
                let by_wait = queue.expected(servers, load, |wait| tables.lateness.by_wait(wait));
                (1.0 - tables.lateness.by_service - by_wait).clamp(0.0, 1.0)
            };
            self.classes.iter().map(attainment).collect()
        }
    }

    /// The present load without the Poisson noise that the formulas already allow for: the settled
    /// level, unless the latest is further from it than that noise explains.
    fn measured_load(&self, latest: f64, pool: &PoolSettings) -> Load {
        let variance = |class: &Class| {
            let forecaster = class.arrivals.forecaster();
            let work = class.service_time.mean() * pool.requests_per_arrival();
            forecaster.latest_rate().unwrap_or(0.0) * work * work / forecaster.span()
        };
        let noise = self.classes.iter().map(variance).sum::<f64>().sqrt();
        Load::certain(
            self.settled_load(pool)
                .min(latest + noise)
                .max(latest - noise),
        )
    }

    /// The load at a time up to a day ahead, and the replicas that it will call for when it is
    /// only a start-up time away. `None` before the first observation.
    pub(in crate::decide) fn foresee(
        &self,
        now: f64,
        ahead: f64,
        formulas: &mut Formulas,
        pool: &PoolSettings,
    ) -> Option<OutlookPoint> {
        self.classes
            .iter()
            .find_map(|class| class.arrivals.latest())?;
        let (expected, doubts): (Vec<Expected>, Vec<f64>) = self
            .classes
            .iter()
            .map(|class| class.expected_later(now, ahead, pool))
            .unzip();
        let by_then = self.combined(expected.iter().copied(), pool);
        let from_here = self.combined(
            expected
                .iter()
                .zip(doubts)
                .map(|(expected, spread)| Expected {
                    spread,
                    ..*expected
                }),
            pool,
        );
        let queue = self.queue(pool);
        let cautious = queue.servers_for(by_then, &self.planned_allowances(pool), by_then.at(2.0));
        let servers = cautious.max(if has_limit(pool) {
            f64::from(
                formulas
                    .sizer
                    .size(pool, &self.steady_load(&expected, pool))
                    .servers,
            )
        } else {
            queue.servers_for(
                Load::certain(by_then.mean),
                &self.allowances(|_, _| 1.0, pool),
                cautious,
            )
        });
        Some(OutlookPoint {
            time: timestamp(now + ahead),
            arrival_rate: expected.iter().map(|expected| expected.rate).sum(),
            load: from_here.mean,
            load_low: from_here.at(-DECILE),
            load_high: from_here.at(DECILE),
            replicas: whole(
                (servers - f64::from(self.priority_saving)) / f64::from(pool.concurrency),
            )
            .max(u32::from(by_then.mean > 1e-6)),
        })
    }
}

impl Class {
    /// The load at any time ahead, with the spread that its replicas are asked for under, and the
    /// spread as seen from now.
    fn expected_later(&self, now: f64, ahead: f64, pool: &PoolSettings) -> (Expected, f64) {
        let near = self.expected(now, pool);
        if ahead <= pool.startup {
            let nearest =
                near[(ahead / pool.startup.max(1e-9) * (HORIZONS - 1) as f64).round() as usize];
            return (
                Expected {
                    spread: near[HORIZONS - 1].spread,
                    ..nearest
                },
                nearest.spread,
            );
        }
        let forecaster = self.arrivals.forecaster();
        let Some(anchor) = forecaster.settled() else {
            return Default::default();
        };
        let projected = forecaster.project(anchor, now + ahead, &pool.time_zone);
        let announced = pool
            .schedule
            .event_during(now + ahead, now + ahead)
            .map_or(0.0, |event| {
                event.factor * self.arrivals.without_event(now + ahead, &pool.time_zone)
            });
        let rate = projected.rate.max(announced);
        let last = near[HORIZONS - 1];
        let spread = last.spread.min(projected.spread).min(0.5 * rate.sqrt());
        let (serving, holding) = pool.stage_times(self.service_time.mean());
        (
            Expected {
                rate,
                spread,
                holding: rate
                    * if pool.sessions.is_some() {
                        serving
                    } else {
                        holding
                    },
            },
            projected.spread,
        )
    }
}
