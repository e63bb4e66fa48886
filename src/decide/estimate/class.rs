//! Everything learnt about one class.

use super::arrivals::Arrivals;
use super::depth::DepthLog;
use super::screen::{Known, Screen};
use super::seen::Seen;
use super::service_time::ServiceTime;
use super::slowdown::SlowdownGuard;
use super::spread::{Spread, Tails};
use crate::decide::stored::format_2 as stored;
use crate::forecast::Timing;
use crate::model::storable::stored_as;
use crate::model::{
    ClassSettings, ClassState, LearntClass, LearntValue, Moment, PoolSettings, Sla, TimeSpan,
};
use crate::queueing::{Lateness, OfferedLoad, Service};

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
    pub queued: Option<f64>,
    /// `in_flight` as it was given, even where a leap is not believed yet.
    pub in_flight_at_most: Option<f64>,
    pub response_time: Option<f64>,
    pub screen: Screen,
    pub depth: DepthLog,
    /// Present unless the stated slots size the pool.
    learnt: Option<LearntTimes>,
    pub sla: Option<Sla>,
    tables: Option<Tables>,
}

/// One class's times by a learnt model, in seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct LearntTimes {
    /// Of one server, for each request.
    pub work: f64,
    pub unloaded: f64,
    pub is_measured: bool,
}

impl LearntTimes {
    /// `error` is that of the time's logarithm.
    pub(super) fn described(self, error: f64, slots: f64) -> LearntClass {
        let factor = (LearntValue::RANGE * error).exp();
        LearntClass {
            service_time: LearntValue {
                value: self.unloaded,
                low: self.unloaded / factor,
                high: Some(self.unloaded * factor),
            },
            cost: self.work / slots,
            cpu_seconds: None,
        }
    }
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
            queued: None,
            in_flight_at_most: None,
            screen: Screen::default(),
            depth: DepthLog::default(),
            learnt: None,
            response_time: None,
            tables: None,
        };
        class.refresh_tables(settings);
        class
    }

    pub(super) fn reconfigure(&mut self, settings: &ClassSettings, pool: &PoolSettings) {
        if !pool.learnt.lacks_service_time(&settings.name) {
            self.service_time.reconfigure(settings.service_time);
        }
        self.sla = settings.sla;
        self.refresh_tables(settings);
    }

    /// Keeps the offered load in step, as it is counted in these units.
    pub(super) fn set_learnt(&mut self, learnt: Option<LearntTimes>, pool: &PoolSettings) {
        let before = self.work();
        self.learnt = learnt;
        if pool.sessions.is_none() {
            self.offered.serving *= self.work() / before;
        }
    }

    /// The server-seconds that a request takes.
    pub(super) fn work(&self) -> f64 {
        self.learnt
            .map_or(self.service_time.mean(), |learnt| learnt.work)
    }

    /// The mean response time without waiting.
    pub(super) fn unloaded_time(&self) -> f64 {
        self.learnt
            .map_or(self.service_time.mean(), |learnt| learnt.unloaded)
    }

    pub(super) fn recent_rate(&self) -> f64 {
        self.arrivals.forecaster().latest_rate().unwrap_or(0.0)
    }

    pub(super) fn settled_rate(&self) -> f64 {
        (self.arrivals.forecaster().settled()).map_or(0.0, |anchor| anchor.rate)
    }

    /// Requests per second, as measured and as demanded. Where arrivals are logons, the requests come
    /// from the users who are logged on.
    pub(super) fn request_rates(&self, seen: &Seen, pool: &PoolSettings) -> (f64, f64) {
        if let Some(sessions) = pool.sessions {
            let rate = self.offered.serving / (sessions.think_time + self.work());
            return (rate, rate);
        }
        let demand = seen.measured.arrival_rate.unwrap_or(0.0);
        (seen.measured.completion_rate.unwrap_or(demand), demand)
    }

    pub(super) fn is_backlogged(&self) -> bool {
        (self.response_time.zip(self.known().tolerated_time()))
            .is_some_and(|(time, tolerated)| time > tolerated)
    }

    pub(super) fn known(&self) -> Known {
        let is_measured = self
            .learnt
            .map_or(self.service_time.is_measured(), |learnt| learnt.is_measured);
        Known {
            sla: self.sla,
            service_time: is_measured.then(|| self.unloaded_time()),
            response_time: self.response_time,
            rate: self.arrivals.latest().map(|latest| latest.rate),
            per_arrival: 1.0,
            has_grown: false,
        }
    }

    /// The service times that sizing takes.
    pub(super) fn sized_service(&self, settings: &ClassSettings) -> Service {
        self.service_with_mean(self.work(), settings)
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
        match self.learnt {
            Some(_) => 1.0,
            None => self.slowdown.share(self.service_time.slowdown()),
        }
    }

    pub(super) fn is_guarded(&self) -> bool {
        self.learnt.is_none() && self.slowdown.is_guarding(self.service_time.slowdown())
    }

    /// The service time that the pool is sized for.
    pub(super) fn sized_service_time(&self) -> f64 {
        self.work() * self.followed_share()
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

    /// The share that service times alone let be on time, if that is under the SLA's.
    pub(super) fn out_of_reach(&self) -> Option<f64> {
        let (sla, tables) = self.target()?;
        (tables.lateness.by_service >= 1.0 - sla.probability)
            .then_some(1.0 - tables.lateness.by_service)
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
            service_time: self.unloaded_time(),
            service_cv: self.service(settings).cv(),
            response_time: self.response_time.filter(|_| is_fresh),
            ..ClassState::default()
        }
    }
}

stored_as!(LearntTimes => stored::LearntTimes { work, unloaded, is_measured });
stored_as!(OfferedLoad => stored::OfferedLoad { serving, holding });
stored_as!(ClassEstimator => stored::ClassEstimator {
    name, arrivals, offered, service_time, service_is_inferred, spread, slowdown, in_flight, queued,
    response_time, screen, depth, learnt, .. in_flight_at_most, sla, tables
});
