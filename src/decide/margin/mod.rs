//! The second step of a tick: from the record against each SLA to the risk to plan on.

mod error_budget;
mod overspend;
mod windows;

use super::estimate::{Experience, Period, Tally};
use super::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;
use crate::model::{ClassSettings, ClassState, Few, Moment, PoolSettings, Sla, TimeSpan};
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

/// For each class, the share of requests that the load may be expected to make late.
pub(super) struct Risk(pub Few<f64>);

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Margin {
    /// In the settings' order.
    classes: Vec<ClassRecord>,
    /// What one step of safety costs in servers at present.
    price: f64,
}

#[derive(Debug, Clone, PartialEq, Default)]
struct ClassRecord {
    name: String,
    /// The SLA that the records below were kept against.
    sla: Option<Sla>,
    /// What was measured, for people.
    measured: SlaWindows,
    /// What provisiond's own counts achieved or would have, for the margin.
    budget: ErrorBudget,
    /// Over the last minutes, for PDP's order.
    recent_attainment: Average,
}

impl ClassRecord {
    fn new(settings: &ClassSettings) -> Self {
        Self {
            name: settings.name.clone(),
            sla: settings.sla,
            ..Self::default()
        }
    }
}

impl Margin {
    pub(super) fn new(pool: &PoolSettings) -> Self {
        Self {
            classes: pool.classes.iter().map(ClassRecord::new).collect(),
            price: 1.0,
        }
    }

    /// Takes each class's record from `earlier` groups, and returns whether an SLA changed.
    pub(super) fn reconfigure(&mut self, earlier: &[&Self], pool: &PoolSettings) -> bool {
        let mut has_changed = false;
        let carried_over = |settings: &ClassSettings| {
            let mut known = earlier.iter().flat_map(|group| &group.classes);
            match known.find(|class| class.name == settings.name).cloned() {
                Some(class) if class.sla == settings.sla => class,
                Some(ClassRecord { mut budget, .. }) => {
                    has_changed = true;
                    budget.restart_record();
                    ClassRecord {
                        budget,
                        ..ClassRecord::new(settings)
                    }
                }
                None => ClassRecord::new(settings),
            }
        };
        self.classes = pool.classes.iter().map(carried_over).collect();
        has_changed
    }

    /// What one service model overspent says nothing of another.
    pub(super) fn forget_overspending(&mut self) {
        for class in &mut self.classes {
            class.budget = ErrorBudget::default();
        }
    }

    pub(super) fn rewind(&mut self, now: Moment) {
        for class in &mut self.classes {
            if let Some(sla) = &class.sla {
                class.measured.rewind(now, sla);
                class.budget.rewind(now, sla);
            }
        }
    }

    pub(super) fn record(&mut self, period: Period, experiences: &[Option<Experience>]) {
        for (class, experience) in self.classes.iter_mut().zip(experiences) {
            let Some((sla, experience)) = class.sla.zip(*experience) else {
                continue;
            };
            let (_, measured) = experience.measured.unwrap_or_default();
            class.measured.record(period.end, measured, &sla);
            if let Some((attainment, _)) = experience.measured {
                let recent = &mut class.recent_attainment;
                recent.fade(RECENT_PARTS * period.length / sla.window());
                recent.add(attainment, measured.requests);
            }
            if let Some(own) = experience.own {
                let planned = own.requests * class.budget.log_share(self.price);
                let own = Tally { planned, ..own };
                (class.budget).record(period, own, self.price, experience.room, &sla);
            }
        }
    }

    /// The part of each class's room that its error budget allows.
    pub(super) fn risk(&self, rooms: &[f64]) -> Risk {
        let allowance = |(class, &room): (&ClassRecord, &f64)| {
            let correction = class
                .sla
                .map_or(0.0, |sla| class.budget.correction(&sla, room));
            room * (class.budget.log_share(self.price) + correction).exp()
        };
        Risk(self.classes.iter().zip(rooms).map(allowance).collect())
    }

    /// Takes the load that a decision was made for.
    pub(super) fn update_price(&mut self, load: UncertainLoad, pool: &PoolSettings) {
        let price = (load.at(1.0) - load.mean) + PRICE_OF_NOISE * load.mean.sqrt() + LEAST_PRICE;
        let gain = (pool.interval() / PRICE_MEMORY).min(1.0);
        self.price = price.min(self.price + gain * (price - self.price));
    }

    /// How far each class's recent attainment is under its target, where it is measured.
    pub(super) fn shortfalls(&self) -> impl Iterator<Item = (&str, f64)> {
        self.classes.iter().filter_map(|class| {
            let shortfall = class.sla?.probability - class.recent_attainment.mean()?;
            Some((class.name.as_str(), shortfall))
        })
    }

    /// The least that any class has left.
    pub(super) fn budget_left(&self) -> Option<f64> {
        let left = |class: &ClassRecord| class.measured.budget_left(&class.sla?);
        self.classes.iter().filter_map(left).min_by(f64::total_cmp)
    }

    /// Adds what the SLA windows say to each class's state.
    pub(super) fn complete(
        &self,
        states: impl Iterator<Item = ClassState>,
    ) -> impl Iterator<Item = ClassState> {
        states.zip(&self.classes).map(|(state, class)| ClassState {
            attainment: class.measured.attainment(),
            windows_met: class.measured.windows_met(),
            error_budget_left: class.sla.and_then(|sla| class.measured.budget_left(&sla)),
            ..state
        })
    }
}

stored_as!(Sla => stored::Sla { within, probability, window, windows_met });
stored_as!(ClassRecord => stored::ClassRecord { name, sla, measured, budget, recent_attainment });
stored_as!(Margin => stored::Margin { classes, price });
