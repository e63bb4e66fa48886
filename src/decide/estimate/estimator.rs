//! Everything that is learnt of one group of replicas and its classes.

use super::class::ClassEstimator;
use super::replicas::Replicas;
use crate::decide::stored::format_2 as stored;
use crate::model::storable::stored_as;
use crate::model::{ClassSettings, ClassState, Dispatch, Few, Moment, PoolSettings, TimeSpan};
use crate::queueing::{FixedSlots, SlotQueue, Traffic};

/// Its methods take the settings of the group alone, as [`PoolSettings::parts`] gives them.
#[derive(Debug, Clone, PartialEq)]
pub(in crate::decide) struct Estimator {
    /// In the settings' order.
    pub(super) classes: Vec<ClassEstimator>,
    pub replicas: Replicas,
    /// See [`SlotQueue::roughness`].
    pub(super) roughness: f64,
    /// Server-seconds of work that the model takes to be waiting, where nothing measures it.
    pub(super) unserved_work: f64,
    /// Until when misses are put down to a load that no margin would have covered.
    pub(super) surprised_until: Option<Moment>,
}

impl Estimator {
    pub(in crate::decide) fn new(pool: &PoolSettings) -> Self {
        let class = |class| ClassEstimator::new(class, pool);
        Self {
            classes: pool.classes.iter().map(class).collect(),
            replicas: Replicas::default(),
            roughness: 1.0,
            unserved_work: 0.0,
            surprised_until: None,
        }
    }

    /// Fits new settings, taking what is known of each class from `earlier` groups.
    pub(in crate::decide) fn reconfigure(&mut self, earlier: &[&Self], pool: &PoolSettings) {
        let carried_over = |settings: &ClassSettings| {
            let mut known = earlier.iter().flat_map(|group| &group.classes);
            let known = known.find(|class| class.name == settings.name).cloned();
            let mut class = known.unwrap_or_else(|| ClassEstimator::new(settings, pool));
            class.reconfigure(settings, pool);
            class
        };
        self.classes = pool.classes.iter().map(carried_over).collect();
    }

    /// Carries on from `now`, because the clock has gone back to it.
    pub(in crate::decide) fn rewind(&mut self, now: Moment) {
        for class in &mut self.classes {
            class.arrivals.rewind(now);
        }
        self.surprised_until = None;
    }

    pub(in crate::decide) fn class_states(
        &self,
        now: Moment,
        pool: &PoolSettings,
    ) -> impl Iterator<Item = ClassState> {
        (self.classes.iter().zip(&pool.classes))
            .map(move |(class, settings)| class.state(settings, now, pool))
    }

    /// How the service answers a load.
    pub(in crate::decide) fn service_model(&self, pool: &PoolSettings) -> FixedSlots<'_> {
        let tables = self.classes.iter().map(ClassEstimator::target);
        FixedSlots {
            queue: self.queue(pool),
            classes: tables.map(|target| Some(&target?.1.lateness)).collect(),
        }
    }

    /// The share of each class's requests that the load may make late: infinite without an SLA.
    pub(in crate::decide) fn rooms(&self, pool: &PoolSettings) -> Few<f64> {
        let room = |class: &ClassEstimator| class.room(pool).unwrap_or(f64::INFINITY);
        self.classes.iter().map(room).collect()
    }

    /// The traffic that each class's forecast rests on.
    pub(in crate::decide) fn histories(&self) -> impl Iterator<Item = TimeSpan> {
        (self.classes.iter()).map(|class| class.arrivals.forecaster().observed())
    }

    /// The offered load of these rates, one for each class, as the servers see it.
    pub(super) fn load_of(
        &self,
        rate: impl Fn(&ClassEstimator) -> Option<f64>,
        pool: &PoolSettings,
    ) -> f64 {
        let load = |class: &ClassEstimator| rate(class).unwrap_or(0.0) * class.service_time.mean();
        self.classes.iter().map(load).sum::<f64>() * pool.requests_per_arrival()
    }

    pub(super) fn recent_load(&self, pool: &PoolSettings) -> f64 {
        self.load_of(|class| class.arrivals.forecaster().latest_rate(), pool)
    }

    pub(super) fn settled_load(&self, pool: &PoolSettings) -> f64 {
        self.load_of(
            |class| Some(class.arrivals.forecaster().settled()?.rate),
            pool,
        )
    }

    /// In seconds.
    pub(super) fn shortest_deadline(&self) -> Option<f64> {
        let deadlines = self
            .classes
            .iter()
            .filter_map(|class| Some(class.sla?.within));
        deadlines.min_by(f64::total_cmp)
    }

    pub(super) fn queue(&self, pool: &PoolSettings) -> SlotQueue {
        let traffic = |(class, settings): (&ClassEstimator, _)| {
            // A trickle for each class keeps the mixture defined while nothing arrives.
            let rate = class.arrivals.forecaster().latest_rate().unwrap_or(0.0);
            Traffic::new(rate.max(1e-9), &class.service(settings))
        };
        let mixture: Traffic = self.classes.iter().zip(&pool.classes).map(traffic).sum();
        SlotQueue {
            slots_per_queue: (pool.dispatch == Dispatch::Random).then_some(pool.concurrency),
            residual_service: mixture.residual_service(),
            roughness: self.roughness,
        }
    }
}

stored_as!(Estimator => stored::Estimator { classes, replicas, roughness, unserved_work, surprised_until });
