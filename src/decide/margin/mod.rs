//! The second step of a tick: from the record against each SLA to the risk to plan on.

mod error_budget;
mod overspend;
mod windows;

use super::estimate::{Experience, Period, Tally};
use super::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;
use crate::model::{ClassState, Few, Moment, PoolSettings, Promise, Sla, TimeSpan};
use crate::queueing::UncertainLoad;
use error_budget::ErrorBudget;
use windows::SlaWindows;

/// PDP's order follows attainment over one in so many parts of a window.
const RECENT_PARTS: f64 = 6.0;
/// Besides a standard deviation of the load, safety costs this part of the load's root for the
/// queue's own noise, and this part of a server.
const PRICE_OF_NOISE: f64 = 0.3;
const LEAST_PRICE: f64 = 0.1;
/// The price rises this slowly, because a brief moment of doubt is cheap to cover.
const PRICE_MEMORY: TimeSpan = TimeSpan::minutes(30.0);
/// Pacing plans on at most this many times the room, however much a window has left.
const WIDEST_PACED: f64 = 1.6;

/// For each promise, the share of requests that the load may be expected to make late.
pub(super) struct Risk {
    /// Over all that the load may turn out to be.
    pub planned: Few<f64>,
    /// At a load that is known: the room, or more while paced windows have some to spare.
    pub steady: Few<f64>,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Margin {
    /// In the settings' order.
    promises: Vec<PromiseRecord>,
    /// What one step of safety costs in servers at present.
    price: f64,
}

#[derive(Debug, Clone, PartialEq, Default)]
struct PromiseRecord {
    /// The class's, and the objective's unless it is the whole response.
    name: String,
    objective: Option<String>,
    /// The SLA that the records below were kept against.
    sla: Option<Sla>,
    /// What was measured, for people.
    measured: SlaWindows,
    /// What provisiond's own counts achieved or would have, for the margin.
    budget: ErrorBudget,
    /// Over the last minutes, for PDP's order.
    recent_attainment: Average,
}

impl PromiseRecord {
    fn new(promise: Promise, pool: &PoolSettings) -> Self {
        Self {
            name: pool.classes[promise.class].name.clone(),
            objective: promise
                .objective
                .map(|objective| objective.name().to_owned()),
            sla: promise.sla,
            ..Self::default()
        }
    }
}

impl Margin {
    pub(super) fn new(pool: &PoolSettings) -> Self {
        Self {
            promises: pool
                .promises()
                .map(|promise| PromiseRecord::new(promise, pool))
                .collect(),
            price: 1.0,
        }
    }

    /// Takes each promise's record from `earlier` groups, and returns whether an SLA changed.
    pub(super) fn reconfigure(&mut self, earlier: &[&Self], pool: &PoolSettings) -> bool {
        let mut has_changed = false;
        let carried_over = |promise: Promise| {
            let fresh = PromiseRecord::new(promise, pool);
            let mut known = earlier.iter().flat_map(|group| &group.promises);
            let is_same = |known: &&PromiseRecord| {
                known.name == fresh.name && known.objective == fresh.objective
            };
            match known.find(is_same).cloned() {
                Some(known) if known.sla == fresh.sla => known,
                Some(PromiseRecord { mut budget, .. }) => {
                    has_changed = true;
                    budget.restart_record();
                    PromiseRecord { budget, ..fresh }
                }
                None => fresh,
            }
        };
        self.promises = pool.promises().map(carried_over).collect();
        has_changed
    }

    /// What one service model overspent says nothing of another.
    pub(super) fn forget_overspending(&mut self) {
        for record in &mut self.promises {
            record.budget = ErrorBudget::default();
        }
    }

    pub(super) fn rewind(&mut self, now: Moment) {
        for record in &mut self.promises {
            if let Some(sla) = &record.sla {
                record.measured.rewind(now, sla);
                record.budget.rewind(now, sla);
            }
        }
    }

    pub(super) fn record(&mut self, period: Period, experiences: &[Option<Experience>]) {
        for (record, experience) in self.promises.iter_mut().zip(experiences) {
            let Some((sla, experience)) = record.sla.zip(*experience) else {
                continue;
            };
            let (_, measured) = experience.measured.unwrap_or_default();
            record.measured.record(period.end, measured, &sla);
            if let Some((attainment, _)) = experience.measured {
                let recent = &mut record.recent_attainment;
                recent.fade(RECENT_PARTS * period.length / sla.window());
                recent.add(attainment, measured.requests);
            }
            if let Some(own) = experience.own {
                let planned = own.requests * record.budget.log_share(self.price);
                let own = Tally { planned, ..own };
                (record.budget).record(period, own, self.price, experience.room, &sla);
            }
        }
    }

    /// The part of each promise's room that its error budget allows.
    pub(super) fn risk(&self, rooms: &[f64], is_paced: bool) -> Risk {
        let allowance = |(record, &room): (&PromiseRecord, &f64)| {
            let budget = &record.budget;
            let correction =
                (record.sla).map_or(0.0, |sla| budget.correction(&sla, room, is_paced));
            room * (budget.log_share(self.price) + correction).exp()
        };
        let planned: Few<f64> = self.promises.iter().zip(rooms).map(allowance).collect();
        let widest = if is_paced { WIDEST_PACED } else { 1.0 };
        let steady = |(planned, room): (&f64, &f64)| planned.min(widest * room).max(*room);
        Risk {
            steady: planned.iter().zip(rooms).map(steady).collect(),
            planned,
        }
    }

    /// Takes the load that a decision was made for.
    pub(super) fn update_price(&mut self, load: UncertainLoad, pool: &PoolSettings) {
        let price = (load.at(1.0) - load.mean) + PRICE_OF_NOISE * load.mean.sqrt() + LEAST_PRICE;
        let gain = (pool.interval() / PRICE_MEMORY).min(1.0);
        self.price = price.min(self.price + gain * (price - self.price));
    }

    /// How far each class's recent attainment is under its target, where it is measured.
    pub(super) fn shortfalls(&self) -> impl Iterator<Item = (&str, f64)> {
        self.promises.iter().filter_map(|record| {
            let shortfall = record.sla?.probability - record.recent_attainment.mean()?;
            Some((record.name.as_str(), shortfall))
        })
    }

    /// The least that any class has left.
    pub(super) fn budget_left(&self) -> Option<f64> {
        let left = |record: &PromiseRecord| record.measured.budget_left(&record.sla?);
        self.promises.iter().filter_map(left).min_by(f64::total_cmp)
    }

    /// Adds what the SLA windows say to each class's state.
    pub(super) fn complete(&self, states: &mut [ClassState], pool: &PoolSettings) {
        for (promise, record) in pool.promises().zip(&self.promises) {
            let (class, windows) = (&mut states[promise.class], &record.measured);
            let left = record.sla.and_then(|sla| windows.budget_left(&sla));
            let figures = (windows.attainment(), windows.windows_met(), left);
            match promise
                .objective
                .and_then(|objective| class.objectives.get_mut(&objective))
            {
                Some(own) => (own.attainment, own.windows_met, own.error_budget_left) = figures,
                None => (class.attainment, class.windows_met, class.error_budget_left) = figures,
            }
        }
    }
}

stored_as!(Sla => stored::Sla { within, probability, window, windows_met });
stored_as!(PromiseRecord => stored::PromiseRecord {
    name, objective, sla, measured, budget, recent_attainment
});
stored_as!(Margin => stored::Margin { promises, price });
