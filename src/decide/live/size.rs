//! From the forecast to the servers that the SLAs need.

use super::Group;
use super::class::Class;
use super::lateness::Lateness;
use super::risk::Load;
use crate::decide::Few;
use crate::forecast::HORIZONS;
use crate::model::PoolSettings;
use crate::model::units::HOUR;
use crate::queueing::OfferedLoad;

/// One class at one horizon.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) struct Expected {
    /// The steady arrival rate that would give the same load.
    pub rate: f64,
    /// The standard deviation of that rate's square root.
    pub spread: f64,
    /// The places held after service; in a `sessions` pool, the users logged on.
    pub holding: f64,
}

/// The servers needed, as one consideration after another is added.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) struct Need {
    pub now: f64,
    pub with_forecast: f64,
    pub with_margin: f64,
    pub with_backlog: f64,
    /// The most that any time before then needs.
    pub meanwhile: f64,
}

impl Class {
    /// Runs MOL from the measured state over the forecast.
    pub(super) fn expected(&self, now: f64, pool: &PoolSettings) -> [Expected; HORIZONS] {
        let (serving, holding) = pool.stage_times(self.service_time.mean());
        let half_span = self.arrivals.forecaster().span() / 2.0;
        let predictions = self.arrivals.expected(now, pool);
        let mut offered = self.offered;
        let mut previous = (0.0, predictions[0].1.rate);
        predictions.map(|(ahead, prediction)| {
            let reach = ahead + half_span;
            // The rate runs straight from one horizon to the next.
            for share in [0.25, 0.5, 0.75, 1.0] {
                let rate = previous.1 + (prediction.rate - previous.1) * share;
                offered = offered.after((reach - previous.0) / 4.0, rate, serving, holding);
            }
            previous = (reach, prediction.rate);
            // Work that is already in service is not in doubt.
            let open = -(-(reach + half_span) / serving).exp_m1();
            let expected = Expected {
                rate: offered.serving / serving,
                spread: prediction.spread * open,
                holding: held(offered, pool),
            };
            let announced = pool.schedule.event_during(now, now + reach).map(|event| {
                event.factor * self.arrivals.without_event(now + ahead, &pool.time_zone)
            });
            let floor = [announced, self.arrivals.slump_floor(now, pool)]
                .into_iter()
                .flatten()
                .fold(0.0, f64::max);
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
    pub(super) fn rate_now(&self, now: f64, pool: &PoolSettings) -> f64 {
        let (serving, _) = pool.stage_times(self.service_time.mean());
        let rate = self.arrivals.expected(now, pool)[0]
            .1
            .rate
            .max(self.arrivals.jump().unwrap_or(0.0));
        let elapsed = self.arrivals.forecaster().span() / 2.0;
        self.offered.after(elapsed, rate, serving, 0.0).serving / serving
    }

    /// The service time that the pool is sized for.
    pub(super) fn sized_service_time(&self) -> f64 {
        self.service_time.mean() * self.followed_share()
    }
}

fn held(offered: OfferedLoad, pool: &PoolSettings) -> f64 {
    if pool.sessions.is_some() {
        offered.serving
    } else {
        offered.holding
    }
}

impl Group {
    /// The classes' errors are taken to move together, as they do in a surge.
    pub(super) fn combined(
        &self,
        expected: impl Iterator<Item = Expected>,
        pool: &PoolSettings,
    ) -> Load {
        let (mut mean, mut high) = (0.0, 0.0);
        for (class, expected) in self.classes.iter().zip(expected) {
            let work = class.sized_service_time() * pool.requests_per_arrival();
            mean += expected.rate * work;
            high += (expected.rate.sqrt() + expected.spread).powi(2) * work;
        }
        Load {
            mean,
            spread: (high.sqrt() - mean.sqrt()).max(0.0),
        }
    }

    /// Each SLA's allowance for misses by waiting: `share` of its room.
    pub(super) fn allowances(
        &self,
        share: impl Fn(&Class, f64) -> f64,
        pool: &PoolSettings,
    ) -> Few<(&Lateness, f64)> {
        let with_room = self
            .classes
            .iter()
            .filter_map(|class| Some((class, class.target()?.1, class.room(pool)?)));
        with_room
            .map(|(class, tables, room)| (&tables.lateness, room * share(class, room)))
            .collect()
    }

    /// The allowances that the error budget sets.
    pub(super) fn planned_allowances(&self, pool: &PoolSettings) -> Few<(&Lateness, f64)> {
        let share = |class: &Class, room| {
            let correction = class
                .sla
                .map_or(0.0, |sla| class.budget.correction(&sla, room));
            (class.budget.log_share(self.price) + correction).exp()
        };
        self.allowances(share, pool)
    }

    /// Safety costs about a standard deviation of the load, and a little for the queue's own noise.
    /// The price rises slowly, because a brief moment of doubt is cheap to cover.
    fn update_price(&mut self, load: Load, pool: &PoolSettings) {
        let price = (load.at(1.0) - load.mean) + 0.3 * load.mean.sqrt() + 0.1;
        let gain = (pool.interval / (HOUR / 2.0)).min(1.0);
        self.price = price.min(self.price + gain * (price - self.price));
    }

    /// A young pool's errors are mostly those of its own start, so a wide margin takes a record.
    fn widest_margin(&self, steady: f64) -> f64 {
        let observed = self
            .classes
            .iter()
            .map(|class| class.arrivals.forecaster().observed())
            .fold(0.0, f64::max);
        (steady + steady.sqrt() + 1.0) * (1.4 + observed / (6.0 * HOUR))
    }

    /// `ahead` has each class's forecasts.
    pub(super) fn need_for_slas(
        &mut self,
        now: f64,
        ahead: &[[Expected; HORIZONS]],
        pool: &PoolSettings,
    ) -> Need {
        let queue = self.queue(pool);
        let loads: [Load; HORIZONS] = std::array::from_fn(|horizon| {
            self.combined(ahead.iter().map(|class| class[horizon]), pool)
        });
        let far = loads[HORIZONS - 1];
        let present = self.load_of(
            |class| Some(class.rate_now(now, pool) * class.followed_share()),
            pool,
        );
        let stepped = self
            .classes
            .iter()
            .any(|class| class.arrivals.jump().is_some());

        let whole_room = self.allowances(|_, _| 1.0, pool);
        let steady =
            |load: f64, guess: f64| queue.servers_for(Load::certain(load), &whole_room, guess);
        let now_need = steady(present, present + 1.0);
        let with_forecast = steady(far.mean, now_need).max(if stepped { now_need } else { 0.0 });

        let planned = self.planned_allowances(pool);
        let cautious = |load: Load| {
            queue
                .servers_for(load, &planned, self.last_need)
                .min(self.widest_margin(with_forecast.max(now_need)))
        };
        // However well recent windows went, never plan under what a steady load would need.
        let with_margin = cautious(far).max(with_forecast);
        let earlier = loads[..HORIZONS - 1]
            .iter()
            .filter(|load| load.at(2.0) > far.at(2.0));
        let meanwhile = earlier
            .max_by(|a, b| a.at(2.0).total_cmp(&b.at(2.0)))
            .map_or(0.0, |load| cautious(*load))
            .max(now_need);

        let (drain_now, drain_later) = self.backlog_load(now, present, far.mean, &queue, pool);
        let draining = |load: f64, extra: f64| {
            if extra > 0.0 {
                steady(load + extra, with_margin)
            } else {
                0.0
            }
        };
        let need = Need {
            now: now_need,
            with_forecast,
            with_margin,
            with_backlog: with_margin.max(draining(far.mean, drain_later)),
            meanwhile: meanwhile.max(draining(present, drain_now)),
        };
        drop((whole_room, planned));
        self.last_need = with_margin;
        self.update_price(far, pool);
        need
    }
}
