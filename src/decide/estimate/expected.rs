//! The load to come: the forecast's rates, run through the modified offered load.

use super::class::ClassEstimator;
use super::estimator::Estimator;
use crate::forecast::{Anchor, HORIZONS};
use crate::model::{Few, Moment, PoolSettings, TimeSpan};
use crate::queueing::{OfferedLoad, UncertainLoad};
use crate::steady::{ClassLoad, Load};

/// A pool stays awake if usual days bring a request within this time of a start.
const IDLE_LOOKAHEAD: TimeSpan = TimeSpan::minutes(5.0);
/// A spread of more than this share of the root is a small count's noise, which needs no margin.
const WIDEST_LATER_SPREAD: f64 = 0.5;

/// One class at one horizon.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(in crate::decide) struct Expected {
    /// The steady arrival rate that would give the same load.
    pub rate: f64,
    /// The standard deviation of that rate's square root.
    pub spread: f64,
    /// The places held after service; in a `sessions` pool, the users logged on.
    pub holding: f64,
}

impl ClassEstimator {
    /// Runs MOL from the measured state over the forecast.
    pub(super) fn expected(&self, now: Moment, pool: &PoolSettings) -> [Expected; HORIZONS] {
        let (serving, holding) = pool.stage_times(self.work());
        let half_span = self.arrivals.forecaster().span() / 2.0;
        let predictions = self.arrivals.expected(now, pool);
        let mut offered = self.offered;
        let mut previous = (TimeSpan::ZERO, predictions[0].1.rate);
        predictions.map(|(ahead, prediction)| {
            let reach = ahead + half_span;
            // The rate runs straight from one horizon to the next.
            let quarter = (reach - previous.0).as_seconds() / 4.0;
            for share in [0.25, 0.5, 0.75, 1.0] {
                let rate = previous.1 + (prediction.rate - previous.1) * share;
                offered = offered.after(quarter, rate, serving, holding);
            }
            previous = (reach, prediction.rate);
            // Work that is already in service is not in doubt.
            let open = -(-(reach + half_span).as_seconds() / serving).exp_m1();
            let expected = Expected {
                rate: offered.serving / serving,
                spread: prediction.spread * open,
                holding: held(offered, pool),
            };
            let announced = pool.schedule.event_during(now, now + reach).map(|event| {
                event.factor * self.arrivals.without_event(now + ahead, pool.calendar())
            });
            let floors = [announced, self.arrivals.slump_floor(now, pool)];
            let floor = floors.into_iter().flatten().fold(0.0, f64::max);
            if floor > expected.rate {
                let holding =
                    held(OfferedLoad::steady(floor, serving, holding), pool).max(expected.holding);
                return Expected {
                    rate: floor,
                    holding,
                    ..expected
                };
            }
            expected
        })
    }

    /// The present load as a rate: the nearest forecast, or the latest sample after a step up.
    pub(super) fn rate_now(&self, now: Moment, pool: &PoolSettings) -> f64 {
        let (serving, _) = pool.stage_times(self.work());
        let nearest = self.arrivals.expected(now, pool)[0].1.rate;
        let rate = nearest.max(self.arrivals.jump().unwrap_or(0.0));
        let elapsed = self.arrivals.forecaster().span().as_seconds() / 2.0;
        self.offered.after(elapsed, rate, serving, 0.0).serving / serving
    }

    /// The load at any time ahead, with the spread that its replicas are asked for under, and the
    /// spread as seen from now.
    fn expected_later(&self, now: Moment, ahead: TimeSpan, pool: &PoolSettings) -> (Expected, f64) {
        let near = self.expected(now, pool);
        let last = near[HORIZONS - 1];
        if ahead <= pool.startup() {
            let share = ahead.as_seconds() / pool.startup.max(1e-9);
            let nearest = near[(share * (HORIZONS - 1) as f64).round() as usize];
            return (
                Expected {
                    spread: last.spread,
                    ..nearest
                },
                nearest.spread,
            );
        }
        let forecaster = self.arrivals.forecaster();
        let Some(anchor) = forecaster.settled() else {
            return Default::default();
        };
        let then = now + ahead;
        let projected = forecaster.project(anchor, then, pool.calendar());
        let announced = pool.schedule.event_during(then, then).map_or(0.0, |event| {
            event.factor * self.arrivals.without_event(then, pool.calendar())
        });
        let rate = projected.rate.max(announced);
        let spread = last
            .spread
            .min(projected.spread)
            .min(WIDEST_LATER_SPREAD * rate.sqrt());
        let (serving, holding) = pool.stage_times(self.work());
        let holding = held(OfferedLoad::steady(rate, serving, holding), pool);
        (
            Expected {
                rate,
                spread,
                holding,
            },
            projected.spread,
        )
    }

    /// Nothing has come for long enough, nothing is being served, and nothing is expected.
    pub(super) fn is_idle(&self, now: Moment, pool: &PoolSettings) -> bool {
        let long_enough = TimeSpan::seconds(pool.scale_to_zero_after).max(TimeSpan::INSTANT);
        let is_quiet = (self.arrivals.last_arrival()).is_some_and(|last| now - last >= long_enough);
        let then = now + pool.startup() + pool.interval();
        let usual = || {
            let (forecaster, silence) = (
                self.arrivals.forecaster(),
                Anchor {
                    time: now,
                    rate: 0.0,
                },
            );
            forecaster
                .project(silence, then + IDLE_LOOKAHEAD, pool.calendar())
                .rate
        };
        is_quiet
            && self.in_flight.or(self.queued).unwrap_or(0.0) < 0.5
            && pool.schedule.event_during(now, then).is_none()
            && usual() * IDLE_LOOKAHEAD.as_seconds() < 1.0
    }
}

fn held(offered: OfferedLoad, pool: &PoolSettings) -> f64 {
    if pool.sessions.is_some() {
        offered.serving
    } else {
        offered.holding
    }
}

impl Estimator {
    /// Each class at one of the near horizons.
    pub(in crate::decide) fn expected(
        &self,
        now: Moment,
        horizon: usize,
        pool: &PoolSettings,
    ) -> Few<Expected> {
        let at_horizon = |class: &ClassEstimator| class.expected(now, pool)[horizon];
        self.classes.iter().map(at_horizon).collect()
    }

    /// Each class up to a day ahead: as it will look a start-up time before, and as it looks from
    /// now. `None` before the first observation.
    pub(in crate::decide) fn expected_later(
        &self,
        now: Moment,
        ahead: TimeSpan,
        pool: &PoolSettings,
    ) -> Option<(Few<Expected>, Few<Expected>)> {
        self.classes
            .iter()
            .find_map(|class| class.arrivals.latest())?;
        let both = |class: &ClassEstimator| {
            let (expected, spread) = class.expected_later(now, ahead, pool);
            (expected, Expected { spread, ..expected })
        };
        Some(self.classes.iter().map(both).unzip())
    }

    /// The load that the pool is sized for. The classes' errors are taken to move together, as
    /// they do in a surge.
    pub(in crate::decide) fn combined(
        &self,
        expected: &[Expected],
        pool: &PoolSettings,
    ) -> UncertainLoad {
        let (mut mean, mut high) = (0.0, 0.0);
        for (class, expected) in self.classes.iter().zip(expected) {
            let work = class.sized_service_time() * pool.requests_per_arrival();
            mean += expected.rate * work;
            high += (expected.rate.sqrt() + expected.spread).powi(2) * work;
        }
        UncertainLoad {
            mean,
            spread: (high.sqrt() - mean.sqrt()).max(0.0),
        }
    }

    /// The load that the pool will meet at one of the near horizons. The whole of a slowdown
    /// counts here, sized for or not.
    pub(in crate::decide) fn true_load(
        &self,
        now: Moment,
        horizon: usize,
        pool: &PoolSettings,
    ) -> UncertainLoad {
        let mut load = self.combined(&self.expected(now, horizon, pool), pool);
        let followed = self.classes.iter().map(ClassEstimator::followed_share);
        load.mean /= followed.fold(1.0, f64::min);
        match horizon {
            0 => UncertainLoad::certain(self.without_noise(load.mean, pool)),
            _ => load,
        }
    }

    /// The present load without the Poisson noise that the formulas already allow for: the settled
    /// level, unless the latest is further from it than that noise explains.
    fn without_noise(&self, latest: f64, pool: &PoolSettings) -> f64 {
        let variance = |class: &ClassEstimator| {
            let forecaster = class.arrivals.forecaster();
            let work = class.work() * pool.requests_per_arrival();
            forecaster.latest_rate().unwrap_or(0.0) * work * work / forecaster.span().as_seconds()
        };
        let noise = self.classes.iter().map(variance).sum::<f64>().sqrt();
        self.settled_load(pool)
            .min(latest + noise)
            .max(latest - noise)
    }

    /// One horizon's forecasts, as the steady-state formulas take them.
    pub(in crate::decide) fn steady_load(
        &self,
        expected: &[Expected],
        pool: &PoolSettings,
    ) -> Load {
        let class_load =
            |((class, settings), expected): ((&ClassEstimator, _), &Expected)| ClassLoad {
                arrival_rate: expected.rate * class.followed_share(),
                service: class.sized_service(settings),
            };
        let classes = self.classes.iter().zip(&pool.classes).zip(expected);
        Load {
            classes: classes.map(class_load).collect(),
            second_stage: (pool.has_limit())
                .then(|| expected.iter().map(|expected| expected.holding).sum()),
        }
    }
}
