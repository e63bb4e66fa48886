//! Everything that is learnt of one group of replicas and its classes.

use super::capacity::Overruled;
use super::class::ClassEstimator;
use super::curve::CurveEstimator;
use super::ready_log::ReadyLog;
use super::replicas::Replicas;
use super::sample::LoadSample;
use super::trouble::TroubleWatch;
use crate::decide::stored::format_2 as stored;
use crate::model::storable::stored_as;
use crate::model::{ClassSettings, ClassState, Dispatch, Few, Moment, PoolSettings, TimeSpan};
use crate::queueing::{FixedSlots, LearntCurve, ServiceModel, Shares, SlotQueue, Traffic};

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
}

impl GroupModel<'_> {
    fn inner(&self) -> &dyn ServiceModel {
        match self {
            Self::Stated(slots) => slots,
            Self::Learnt(curve) => *curve,
        }
    }
}

impl ServiceModel for GroupModel<'_> {
    fn step(&self) -> f64 {
        self.inner().step()
    }

    fn late_at_best(&self, class: usize) -> f64 {
        self.inner().late_at_best(class)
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
    /// For how long the stated values have lately put an SLA out of reach, against the evidence.
    pub(super) disputed_for: TimeSpan,
    /// Present while it is planned on in place of the stated one.
    pub(super) measured_startup: Option<TimeSpan>,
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
        estimator.follow_curve(pool);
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
        }
        self.classes = pool.classes.iter().map(carried_over).collect();
        self.overruled = self.overruled.filter(|known| known.still_applies(pool));
        if self.curve.follow_deadlines(pool) {
            (self.sample, self.trouble) = Default::default();
        }
        self.follow_curve(pool);
    }

    /// Carries on from `now`, because the clock has gone back to it.
    pub(in crate::decide) fn rewind(&mut self, now: Moment) {
        for class in &mut self.classes {
            class.arrivals.rewind(now);
            class.screen.rewind();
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
    ) -> impl Iterator<Item = ClassState> {
        (self.classes.iter().zip(&pool.classes))
            .map(move |(class, settings)| class.state(settings, now, pool))
    }

    /// How the service answers a load.
    pub(in crate::decide) fn service_model(&self, pool: &PoolSettings) -> GroupModel<'_> {
        match &self.learnt {
            Some(curve) => GroupModel::Learnt(curve),
            None => GroupModel::Stated(self.fixed_slots(pool)),
        }
    }

    /// The servers on one replica.
    pub(in crate::decide) fn concurrency(&self, pool: &PoolSettings) -> f64 {
        (self.learnt.as_ref()).map_or(pool.concurrency.into(), |curve| curve.congestion.slots)
    }

    /// Changes when misses begin to be judged by another model, or against another aim.
    pub(in crate::decide) fn standing(&self) -> (bool, bool) {
        (self.is_learnt(), self.trouble.is_resigned())
    }

    pub(in crate::decide) fn is_troubled(&self) -> bool {
        self.trouble.is_troubled()
    }

    pub(in crate::decide) fn is_learnt(&self) -> bool {
        self.learnt.is_some()
    }

    pub(super) fn fixed_slots(&self, pool: &PoolSettings) -> FixedSlots<'_> {
        let tables = self.classes.iter().map(ClassEstimator::target);
        FixedSlots {
            queue: self.queue(pool),
            classes: tables.map(|target| Some(&target?.1.lateness)).collect(),
        }
    }

    /// The share of each class's requests that the load may make late: infinite without an SLA.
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
        let room = |(index, class): (usize, &ClassEstimator)| {
            let Some(allowed) = class.sla.map(|sla| 1.0 - sla.probability) else {
                return f64::INFINITY;
            };
            match allowed - service.late_at_best(index) {
                room if room > 0.0 => room.max(least * allowed),
                room => (-room).clamp(ROOM_OUT_OF_REACH.0 * allowed, ROOM_OUT_OF_REACH.1 * allowed),
            }
        };
        self.classes.iter().enumerate().map(room).collect()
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

stored_as!(Estimator => stored::Estimator {
    classes, replicas, roughness, unserved_work, surprised_until, window, ready_log, sample,
    trouble, overloaded_until, curve, overruled, disputed_for, measured_startup, .. learnt
});
