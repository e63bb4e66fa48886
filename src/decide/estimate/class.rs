//! Everything learnt about one class.

use super::arrivals::Arrivals;
use super::service_time::ServiceTime;
use super::slowdown::SlowdownGuard;
use super::spread::{Spread, Tails};
use crate::decide::stored::format_2 as stored;
use crate::forecast::Timing;
use crate::model::storable::stored_as;
use crate::model::{ClassSettings, ClassState, Dispatch, Moment, PoolSettings, Sla, TimeSpan};
use crate::queueing::{Lateness, OfferedLoad, Service};

/// The least room for waiting, as a share of the misses that the SLA allows: a room near zero would
/// ask for a pool without bound. Separate queues need far more replicas to shorten a wait.
const LEAST_ROOM_SHARED: f64 = 0.002;
const LEAST_ROOM_RANDOM: f64 = 0.1;
/// Where service alone breaks the SLA, waiting may add between these shares of what it allows.
const ROOM_OUT_OF_REACH: (f64, f64) = (0.1, 0.25);

#[derive(Debug, Clone, PartialEq)]
pub(super) struct ClassEstimator {
    pub name: String,
    pub arrivals: Arrivals,
    /// MOL's two stages, run over the measured rate.
    pub offered: OfferedLoad,
    pub service_time: ServiceTime,
    /// The service time is inferred from response times.
    pub service_is_inferred: bool,
    pub spread: Spread,
    pub slowdown: SlowdownGuard,
    /// The latest values, where they were measured.
    pub in_flight: Option<f64>,
    pub response_time: Option<f64>,
    pub sla: Option<Sla>,
    tables: Option<Tables>,
}

/// Derived from the service model, and rebuilt when that moves.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Tables {
    key: [f64; 4],
    pub lateness: Lateness,
    pub tails: Tails,
}

/// Rounds to a third of a per cent, so that noise does not rebuild the tables.
fn coarse(value: f64) -> f64 {
    ((value.ln() * 300.0).round() / 300.0).exp()
}

fn timing(settings: &ClassSettings, pool: &PoolSettings) -> Timing {
    Timing::new(
        pool.interval(),
        pool.startup(),
        TimeSpan::seconds(settings.service_time),
    )
}

impl ClassEstimator {
    pub(super) fn new(settings: &ClassSettings, pool: &PoolSettings) -> Self {
        let mut class = Self {
            name: settings.name.clone(),
            arrivals: Arrivals::new(timing(settings, pool)),
            offered: OfferedLoad::default(),
            service_time: ServiceTime::new(settings.service_time),
            service_is_inferred: false,
            spread: Spread::default(),
            slowdown: SlowdownGuard::default(),
            sla: settings.sla,
            in_flight: None,
            response_time: None,
            tables: None,
        };
        class.refresh_tables(settings);
        class
    }

    pub(super) fn reconfigure(&mut self, settings: &ClassSettings, pool: &PoolSettings) {
        self.arrivals
            .retime(timing(settings, pool), &pool.time_zone);
        self.service_time.reconfigure(settings.service_time);
        self.sla = settings.sla;
        self.refresh_tables(settings);
    }

    /// A configured spread is taken as given; with none and no evidence, service is exponential.
    pub(super) fn service(&self, settings: &ClassSettings) -> Service {
        self.service_with_mean(self.service_time.mean(), settings)
    }

    fn service_with_mean(&self, mean: f64, settings: &ClassSettings) -> Service {
        match (settings.service_cv, self.spread.fit()) {
            (None, Some(fit)) => Service::lognormal(mean, fit.cv),
            (given, _) => Service::new(
                mean,
                given.or(self.service_time.wide_spread()).unwrap_or(1.0),
            ),
        }
    }

    /// The share of the measured service time that the pool is sized for.
    pub(super) fn followed_share(&self) -> f64 {
        self.slowdown.share(self.service_time.slowdown())
    }

    /// The service time that the pool is sized for.
    pub(super) fn sized_service_time(&self) -> f64 {
        self.service_time.mean() * self.followed_share()
    }

    pub(super) fn refresh_tables(&mut self, settings: &ClassSettings) {
        let Some(sla) = self.sla else {
            self.tables = None;
            return;
        };
        let mean = settings.service_time * coarse(self.service_time.mean() / settings.service_time);
        let service = self.service_with_mean(mean, settings);
        let unexplained = self.spread.fit().map_or(0.0, |fit| fit.unexplained);
        let key = [mean, service.cv(), unexplained, sla.within];
        if self.tables.as_ref().is_none_or(|tables| tables.key != key) {
            let lateness = Lateness::new(&service, sla.within, unexplained);
            self.tables = Some(Tables {
                key,
                lateness,
                tails: Tails::new(mean, sla.within),
            });
        }
    }

    /// The SLA and its tables, for a class that has one.
    pub(super) fn target(&self) -> Option<(Sla, &Tables)> {
        self.sla.zip(self.tables.as_ref())
    }

    /// The share of requests that waiting may make late.
    pub(super) fn room(&self, pool: &PoolSettings) -> Option<f64> {
        let (sla, tables) = self.target()?;
        let allowed = 1.0 - sla.probability;
        let least = match pool.dispatch {
            Dispatch::Shared => LEAST_ROOM_SHARED,
            Dispatch::Random => LEAST_ROOM_RANDOM,
        };
        let room = allowed - tables.lateness.by_service;
        Some(if room > 0.0 {
            room.max(least * allowed)
        } else {
            (-room).clamp(ROOM_OUT_OF_REACH.0 * allowed, ROOM_OUT_OF_REACH.1 * allowed)
        })
    }

    /// Without what the SLA windows say.
    pub(super) fn state(
        &self,
        settings: &ClassSettings,
        now: Moment,
        pool: &PoolSettings,
    ) -> ClassState {
        let is_fresh = self.arrivals.is_known(now, pool);
        ClassState {
            sla: self.sla,
            arrival_rate: self
                .arrivals
                .latest()
                .filter(|_| is_fresh)
                .map(|latest| latest.rate),
            service_time: self.service_time.mean(),
            service_cv: self.service(settings).cv(),
            response_time: self.response_time.filter(|_| is_fresh),
            ..ClassState::default()
        }
    }
}

stored_as!(OfferedLoad => stored::OfferedLoad { serving, holding });
stored_as!(ClassEstimator => stored::ClassEstimator {
    name, arrivals, offered, service_time, service_is_inferred, spread, slowdown, in_flight, response_time, .. sla, tables
});
