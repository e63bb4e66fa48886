//! The live model of one group of replicas: what it learns, and the size that follows.
//! `docs/method.md` explains the method.

mod arrivals;
mod backlog;
mod class;
mod damper;
mod error_budget;
mod evidence;
mod explain;
mod fleet;
mod foresight;
mod lateness;
mod learn;
mod ledger;
mod overspend;
mod risk;
mod service_time;
mod size;
mod slowdown;
mod spread;
mod wish;

use serde::{Deserialize, Serialize};

use crate::model::{ClassSettings, ClassState, PoolSettings};
use crate::queueing::Traffic;
use class::Class;
use damper::Damper;
use fleet::Fleet;
pub(super) use learn::Period;
use risk::Queue;
pub(super) use wish::{Formulas, Wish};

/// How far the group's own wishes decide what runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Influence {
    /// A dry run, a pause, or history from before the first decision.
    #[default]
    None,
    /// A limit or a pin keeps the count under the wish.
    Limited,
    Full,
}

/// Classes that share one set of replicas. Its methods take the settings of that set alone, as
/// [`PoolSettings::parts`] gives them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Group {
    /// In the settings' order.
    classes: Vec<Class>,
    fleet: Fleet,
    damper: Damper,
    influence: Influence,
    /// See [`Queue::roughness`].
    roughness: f64,
    /// Server-seconds of work that the model takes to be waiting, where nothing measures it.
    unserved_work: f64,
    /// Until when misses are put down to a load that no margin would have covered.
    surprised_until: f64,
    /// What one step of safety costs in servers at present.
    price: f64,
    /// The servers needed at the last decision, where the next search starts.
    last_need: f64,
    /// The servers that HOL or PDP saved at the last decision.
    priority_saving: u32,
}

impl Group {
    pub(super) fn new(pool: &PoolSettings) -> Self {
        Self {
            classes: pool
                .classes
                .iter()
                .map(|class| Class::new(class, pool))
                .collect(),
            fleet: Fleet::default(),
            damper: Damper::default(),
            influence: Influence::None,
            roughness: 1.0,
            unserved_work: 0.0,
            surprised_until: f64::MIN,
            price: 1.0,
            last_need: 0.0,
            priority_saving: 0,
        }
    }

    /// Fits the group to new settings, taking what is known of each class from `earlier` groups.
    pub(super) fn reconfigure(&mut self, earlier: &[&Group], pool: &PoolSettings) {
        let mut sla_changed = false;
        let carried_over = |settings: &ClassSettings| {
            let known = earlier
                .iter()
                .flat_map(|group| &group.classes)
                .find(|class| class.name == settings.name);
            let mut class = known.cloned().unwrap_or_else(|| Class::new(settings, pool));
            sla_changed |= class.reconfigure(settings, pool);
            class
        };
        self.classes = pool.classes.iter().map(carried_over).collect();
        if sla_changed {
            self.damper.forget();
        }
    }

    /// Carries on from `now`, because the clock has gone back to it.
    pub(super) fn rewind(&mut self, now: f64) {
        self.classes.iter_mut().for_each(|class| class.rewind(now));
        self.surprised_until = f64::MIN;
    }

    /// A count of ready replicas that an executor read back.
    pub(super) fn see_ready(&mut self, now: f64, ready: u32) {
        self.fleet.see(now, ready);
    }

    pub(super) fn ready(&self, now: f64, pool: &PoolSettings) -> Option<u32> {
        self.fleet.ready(now, pool)
    }

    /// The count last decided on.
    pub(super) fn asked(&self) -> Option<u32> {
        self.fleet.asked()
    }

    /// How far each class's recent attainment is under its target, where it is measured.
    pub(super) fn shortfalls(&self) -> impl Iterator<Item = (&str, f64)> {
        self.classes.iter().filter_map(|class| {
            Some((
                class.name.as_str(),
                class.sla?.probability - class.recent_attainment.mean()?,
            ))
        })
    }

    pub(super) fn class_states(
        &self,
        now: f64,
        pool: &PoolSettings,
    ) -> impl Iterator<Item = ClassState> {
        self.classes
            .iter()
            .zip(&pool.classes)
            .map(move |(class, settings)| class.state(settings, now, pool))
    }

    /// Records what was decided, once the limits have had their say.
    pub(super) fn commit(
        &mut self,
        now: f64,
        replicas: u32,
        influence: Influence,
        pool: &PoolSettings,
    ) {
        self.fleet.ask(now, replicas, pool);
        self.influence = influence;
    }

    /// The offered load of these rates, one for each class, as the servers see it.
    fn load_of(&self, rate: impl Fn(&Class) -> Option<f64>, pool: &PoolSettings) -> f64 {
        let load = |class: &Class| rate(class).unwrap_or(0.0) * class.service_time.mean();
        self.classes.iter().map(load).sum::<f64>() * pool.requests_per_arrival()
    }

    fn recent_load(&self, pool: &PoolSettings) -> f64 {
        self.load_of(|class| class.arrivals.forecaster().latest_rate(), pool)
    }

    fn settled_load(&self, pool: &PoolSettings) -> f64 {
        self.load_of(
            |class| Some(class.arrivals.forecaster().settled()?.rate),
            pool,
        )
    }

    fn shortest_deadline(&self) -> Option<f64> {
        self.classes
            .iter()
            .filter_map(|class| Some(class.sla?.within))
            .min_by(f64::total_cmp)
    }

    fn queue(&self, pool: &PoolSettings) -> Queue {
        let traffic = |(class, settings): (&Class, _)| {
            // A trickle for each class keeps the mixture defined while nothing arrives.
            let rate = class
                .arrivals
                .forecaster()
                .latest_rate()
                .unwrap_or(0.0)
                .max(1e-9);
            Traffic::new(rate, &class.service(settings))
        };
        let mixture: Traffic = self.classes.iter().zip(&pool.classes).map(traffic).sum();
        Queue {
            dispatch: pool.dispatch,
            concurrency: pool.concurrency,
            residual_service: mixture.residual_service(),
            roughness: self.roughness,
        }
    }
}
