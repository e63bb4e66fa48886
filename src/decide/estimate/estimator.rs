//! Everything that is learnt of one group of replicas and its classes.

use super::class::ClassEstimator;
use super::curve::CurveEstimator;
use super::outcome::Outcome;
use super::overruled::Overruled;
use super::ready_log::ReadyLog;
use super::replicas::Replicas;
use super::sample::LoadSample;
use super::trouble::{Futility, TroubleWatch};
use super::workload::WorkloadEstimators;
use crate::decide::stored::format_2 as stored;
use crate::forecast::Forecaster;
use crate::model::storable::stored_as;
use crate::model::{
    ClassSettings, ClassState, Dispatch, Few, Moment, Objective, ObjectiveState, PoolSettings,
    Promise, TimeSpan,
};
use crate::queueing::{
    Batching, FixedSlots, LearntCurve, ServiceModel, Shares, SlotQueue, Traffic,
};

/// The least room for waiting, as a share of the misses that the SLA allows: a room near zero would
/// ask for a pool without bound. Separate queues need far more replicas to shorten a wait.
const LEAST_ROOM_SHARED: f64 = 0.002;
const LEAST_ROOM: f64 = 0.1;
/// Where service alone breaks the SLA, waiting may add between these shares of what it allows.
const ROOM_OUT_OF_REACH: (f64, f64) = (0.1, 0.25);

/// The model that sizes a group.
pub(in crate::decide) enum GroupModel<'a> {
    Stated(FixedSlots<'a>),
    Learnt(&'a LearntCurve),
    Workers(FixedSlots<'a>),
    Batching(&'a Batching),
}

impl GroupModel<'_> {
    fn inner(&self) -> &dyn ServiceModel {
        match self {
            Self::Stated(slots) | Self::Workers(slots) => slots,
            Self::Batching(batching) => *batching,
            Self::Learnt(curve) => *curve,
        }
    }
}

impl ServiceModel for GroupModel<'_> {
    fn step(&self) -> f64 {
        self.inner().step()
    }

    fn late_at_best(&self, promise: usize) -> f64 {
        self.inner().late_at_best(promise)
    }

    fn late_by_load(&self, servers: f64, load: f64) -> Shares {
        self.inner().late_by_load(servers, load)
    }
}

/// Its methods take the settings of the group alone, as [`PoolSettings::parts`] gives them.
#[derive(Debug, Clone, PartialEq, Default)]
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
    /// What the source's averages span, where they overlap.
    pub(super) window: Option<TimeSpan>,
    pub(super) ready_log: ReadyLog,
    /// The one that is being gathered.
    pub(super) sample: LoadSample,
    pub(super) trouble: TroubleWatch,
    /// Until when trouble is put down to an overload that the model saw.
    pub(super) overloaded_until: Option<Moment>,
    pub(super) curve: CurveEstimator,
    pub(super) overruled: Option<Overruled>,
    /// For how long the stated values have lately been too gloomy for the evidence.
    pub(super) disputed_for: TimeSpan,
    /// Present while it is planned on in place of the stated one.
    pub(super) measured_startup: Option<TimeSpan>,
    /// What measured refusals add, in roots of the load, as the QED rules count.
    pub refusal_hedge: f64,
    /// Under a target on refusals: those that came while every server was busy, and still wait.
    pub unserved_requests: f64,
    pub(super) workload: WorkloadEstimators,
    /// The latest of each promise after the classes' own.
    pub(super) objectives: Few<Option<Outcome>>,
    /// Present while the curve sizes the pool. It follows from the above.
    pub(super) learnt: Option<LearntCurve>,
}

impl Estimator {
    pub(in crate::decide) fn new(pool: &PoolSettings) -> Self {
        let class = |class| ClassEstimator::new(class, pool);
        let mut estimator = Self {
            classes: pool.classes.iter().map(class).collect(),
            roughness: 1.0,
            ..Self::default()
        };
        estimator.follow_settings(pool);
        estimator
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
        let names = pool.classes.iter().map(|class| &class.name);
        if names.ne(self.classes.iter().map(|class| &class.name)) {
            // The evidence is of another mixture of requests.
            (self.curve, self.sample, self.trouble, self.overruled) = Default::default();
            self.workload = WorkloadEstimators::default();
        }
        self.classes = pool.classes.iter().map(carried_over).collect();
        self.overruled = self.overruled.filter(|known| known.still_applies(pool));
        if self.curve.follow_deadlines(pool) {
            (self.sample, self.trouble) = Default::default();
        }
        if self.objectives.len() + pool.classes.len() != pool.promises().count() {
            self.objectives.clear();
        }
        self.follow_settings(pool);
    }

    fn follow_settings(&mut self, pool: &PoolSettings) {
        self.workload.reconfigure(pool);
        if !self.workload.is_in_use() || self.learnt.is_some() {
            self.follow_curve(pool);
        }
        self.follow_workload(pool);
    }

    /// Carries on from `now`, because the clock has gone back to it.
    pub(in crate::decide) fn rewind(&mut self, now: Moment) {
        for class in &mut self.classes {
            class.arrivals.rewind(now);
            class.screen.rewind();
            class.depth.forget();
        }
        if let Some(jobs) = &mut self.workload.jobs {
            jobs.rewind();
        }
        (self.surprised_until, self.overloaded_until) = (None, None);
        self.ready_log.forget();
        self.curve.rewind();
        self.replicas.starts.abandon();
    }

    pub(in crate::decide) fn class_states(
        &self,
        now: Moment,
        pool: &PoolSettings,
    ) -> Few<ClassState> {
        let mut states: Few<ClassState> = (self.classes.iter().zip(&pool.classes))
            .map(|(class, settings)| class.state(settings, now, pool))
            .collect();
        for (index, promise) in pool.promises().skip(states.len()).enumerate() {
            let (Some((objective, sla)), class) = (
                promise.objective.zip(promise.sla),
                &mut states[promise.class],
            ) else {
                continue;
            };
            let latest = self.objectives.get(index).copied().flatten();
            let state = ObjectiveState {
                sla,
                mean: class
                    .arrival_rate
                    .and(latest)
                    .and_then(|latest| latest.mean),
                is_derived: latest.is_some_and(|latest| latest.is_derived),
                attainment: None,
                predicted_attainment: None,
                windows_met: None,
                error_budget_left: None,
            };
            class.objectives.insert(objective, state);
        }
        states
    }

    /// How the service answers a load.
    pub(in crate::decide) fn service_model(&self, pool: &PoolSettings) -> GroupModel<'_> {
        match (&self.learnt, self.batching()) {
            (Some(curve), _) => GroupModel::Learnt(curve),
            (_, Some(batching)) => GroupModel::Batching(batching),
            _ if self.workload.jobs.is_some() => GroupModel::Workers(self.fixed_slots(pool)),
            _ => GroupModel::Stated(self.fixed_slots(pool)),
        }
    }

    fn batching(&self) -> Option<&Batching> {
        self.workload.tokens.as_ref()?.model()
    }

    /// The servers on one replica.
    pub(in crate::decide) fn concurrency(&self, pool: &PoolSettings) -> f64 {
        (self.learnt.as_ref().map(|curve| curve.congestion.slots))
            .or(self.batching().map(|batching| batching.slots))
            .or(self.workload.jobs.as_ref().map(|jobs| jobs.slots(pool)))
            .unwrap_or(pool.concurrency.into())
    }

    /// Growth that was seen not to help.
    pub(super) fn futility(&self) -> Option<Futility> {
        (self.workload.jobs.as_ref().and_then(|jobs| jobs.futility())).or(self.trouble.futility())
    }

    /// For how long a change of the count stops all work.
    pub(super) fn change_pause(&self, pool: &PoolSettings) -> TimeSpan {
        let learnt = self.workload.jobs.as_ref().map(|jobs| jobs.pause(pool));
        learnt.or(pool.change_pause).unwrap_or_default()
    }

    /// Whether nothing says yet what a replica carries.
    pub(super) fn lacks_capacity(&self, pool: &PoolSettings) -> bool {
        match (&self.workload.jobs, &self.workload.tokens) {
            (Some(jobs), _) => !jobs.has_begun(pool),
            (_, Some(tokens)) => !tokens.has_begun(),
            _ => self.learnt.is_some() && !self.curve.has_begun(),
        }
    }

    /// Changes when misses begin to be judged by another model, or against another aim.
    pub(in crate::decide) fn standing(&self) -> (bool, bool) {
        (self.is_learnt(), self.trouble.is_resigned())
    }

    pub(in crate::decide) fn is_troubled(&self) -> bool {
        self.trouble.is_troubled()
    }

    pub(in crate::decide) fn is_learnt(&self) -> bool {
        self.learnt.is_some() || self.workload.is_in_use()
    }

    pub(super) fn fixed_slots(&self, pool: &PoolSettings) -> FixedSlots<'_> {
        let tables = self.classes.iter().map(ClassEstimator::target);
        FixedSlots {
            queue: self.queue(pool),
            classes: tables.map(|target| Some(&target?.1.lateness)).collect(),
            waits: (pool.classes.iter())
                .filter_map(|class| Some(class.objectives.get(&Objective::Wait)?.within))
                .collect(),
        }
    }

    /// For each promise, the share of requests that the load may make late: infinite without an SLA.
    pub(in crate::decide) fn rooms(&self, pool: &PoolSettings) -> Few<f64> {
        self.rooms_of(&self.service_model(pool), self.is_learnt(), pool)
    }

    pub(super) fn rooms_of(
        &self,
        service: &dyn ServiceModel,
        is_learnt: bool,
        pool: &PoolSettings,
    ) -> Few<f64> {
        let least = match pool.dispatch {
            Dispatch::Shared if !is_learnt => LEAST_ROOM_SHARED,
            _ => LEAST_ROOM,
        };
        let room = |(index, promise): (usize, Promise)| {
            let Some(allowed) = promise.sla.map(|sla| 1.0 - sla.probability) else {
                return f64::INFINITY;
            };
            match allowed - service.late_at_best(index) {
                room if room > 0.0 => room.max(least * allowed),
                room => (-room).clamp(ROOM_OUT_OF_REACH.0 * allowed, ROOM_OUT_OF_REACH.1 * allowed),
            }
        };
        pool.promises().enumerate().map(room).collect()
    }

    /// The traffic that each class's forecast rests on.
    pub(in crate::decide) fn histories(&self) -> impl Iterator<Item = TimeSpan> {
        self.forecasters().map(Forecaster::observed)
    }

    pub(in crate::decide) fn forecasters(&self) -> impl Iterator<Item = &Forecaster> {
        (self.classes.iter()).map(|class| class.arrivals.forecaster())
    }

    /// The offered load of these rates, one for each class, as the servers see it.
    pub(super) fn load_of(
        &self,
        rate: impl Fn(&ClassEstimator) -> Option<f64>,
        pool: &PoolSettings,
    ) -> f64 {
        let load = |class: &ClassEstimator| rate(class).unwrap_or(0.0) * class.work();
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

    /// The soonest that any class must be answered, in seconds. A deadline on its start allows for
    /// the work as well.
    pub(super) fn shortest_deadline(&self, pool: &PoolSettings) -> Option<f64> {
        let deadline = |promise: Promise| {
            let (within, work) = (promise.sla?.within, self.classes[promise.class].work());
            Some(match promise.objective {
                None => within,
                Some(Objective::Wait | Objective::FirstToken) => within + work,
                Some(Objective::PerToken) => 2.0 * work,
            })
        };
        pool.promises().filter_map(deadline).min_by(f64::total_cmp)
    }

    pub(super) fn queue(&self, pool: &PoolSettings) -> SlotQueue {
        let traffic = |(class, settings): (&ClassEstimator, _)| {
            // A trickle for each class keeps the mixture defined while nothing arrives.
            let rate = class.arrivals.forecaster().latest_rate().unwrap_or(0.0);
            Traffic::new(rate.max(1e-9), &class.service(settings))
        };
        let mixture: Traffic = self.classes.iter().zip(&pool.classes).map(traffic).sum();
        SlotQueue {
            slots_per_queue: (pool.dispatch == Dispatch::Random).then_some(
                self.workload
                    .jobs
                    .as_ref()
                    .map_or(pool.concurrency, |jobs| {
                        jobs.slots(pool).round().max(1.0) as u32
                    }),
            ),
            residual_service: mixture.residual_service(),
            roughness: self.roughness,
        }
    }
}

stored_as!(Estimator => stored::Estimator {
    classes, replicas, roughness, unserved_work, surprised_until, window, ready_log, sample,
    trouble, overloaded_until, curve, overruled, disputed_for, measured_startup,
    refusal_hedge, unserved_requests, workload, .. learnt, objectives
});
