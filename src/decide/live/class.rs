//! Everything learnt about one class.

use serde::{Deserialize, Serialize};

use super::arrivals::Arrivals;
use super::error_budget::ErrorBudget;
use super::lateness::Lateness;
use super::ledger::Ledger;
use super::service_time::ServiceTime;
use super::slowdown::SlowdownGuard;
use super::spread::{Spread, Tails};
use crate::forecast::{Average, Timing};
use crate::model::{ClassSettings, ClassState, Dispatch, PoolSettings, Sla};
use crate::queueing::{OfferedLoad, Service};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Class {
    pub name: String,
    pub arrivals: Arrivals,
    /// MOL's two stages, run over the measured rate.
    #[serde(with = "StoredLoad")]
    pub offered: OfferedLoad,
    pub service_time: ServiceTime,
    /// The service time is inferred from response times.
    pub service_is_inferred: bool,
    pub spread: Spread,
    pub slowdown: SlowdownGuard,
    /// The SLA that the records below were kept against.
    pub sla: Option<Sla>,
    /// What was measured, for people.
    pub record: Ledger,
    /// What provisiond's own counts achieved or would have, for the margin.
    pub budget: ErrorBudget,
    /// Over the last minutes, for PDP's order.
    pub recent_attainment: Average,
    /// The latest values, where they were measured.
    pub in_flight: Option<f64>,
    pub response_time: Option<f64>,
    #[serde(skip)]
    tables: Option<Tables>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "OfferedLoad")]
struct StoredLoad {
    serving: f64,
    holding: f64,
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
    Timing::new(pool.interval, pool.startup, settings.service_time)
}

impl Class {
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
            record: Ledger::default(),
            budget: ErrorBudget::default(),
            recent_attainment: Average::default(),
            in_flight: None,
            response_time: None,
            tables: None,
        };
        class.refresh_tables(settings);
        class
    }

    /// Returns whether the SLA changed.
    pub(super) fn reconfigure(&mut self, settings: &ClassSettings, pool: &PoolSettings) -> bool {
        self.arrivals
            .retime(timing(settings, pool), &pool.time_zone);
        self.service_time.reconfigure(settings.service_time);
        let changed = self.sla != settings.sla;
        if changed {
            self.sla = settings.sla;
            self.record = Ledger::default();
            self.recent_attainment = Average::default();
            self.budget.restart_record();
        }
        self.refresh_tables(settings);
        changed
    }

    pub(super) fn rewind(&mut self, now: f64) {
        self.arrivals.rewind(now);
        if let Some(sla) = &self.sla {
            self.record.rewind(now, sla);
            self.budget.rewind(now, sla);
        }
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
    ///
    /// Where service alone breaks the SLA, the aim is that waiting adds little. The floor stops a
    /// room near zero from asking for a pool without bound.
    pub(super) fn room(&self, pool: &PoolSettings) -> Option<f64> {
        let (sla, tables) = self.target()?;
        let allowed = 1.0 - sla.probability;
        let least = match pool.dispatch {
            Dispatch::Shared => 0.002,
            Dispatch::Random => 0.1,
        };
        let room = allowed - tables.lateness.by_service;
        Some(if room > 0.0 {
            room.max(least * allowed)
        } else {
            (-room).clamp(0.1 * allowed, 0.25 * allowed)
        })
    }

    pub(super) fn state(
        &self,
        settings: &ClassSettings,
        now: f64,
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
            attainment: self.record.attainment(),
            predicted_attainment: None,
            windows_met: self.record.windows_met(),
            error_budget_left: self.sla.and_then(|sla| self.record.budget_left(&sla)),
        }
    }
}
