//! What the estimators hand on to the rest of a tick.

use super::backlog::Drain;
use super::bounds::Bounds;
use super::class::ClassEstimator;
use super::estimator::{Estimator, GroupModel};
use super::expected::Expected;
use crate::forecast::HORIZONS;
use crate::model::{Few, Moment, PoolSettings, TimeSpan};
use crate::queueing::UncertainLoad;
use crate::steady::Load;

/// What is believed at one moment. Loads are in busy servers.
pub(in crate::decide) struct Estimate<'a> {
    pub service: GroupModel<'a>,
    /// The servers on one replica.
    pub concurrency: f64,
    pub bounds: Bounds,
    /// See [`Estimator::rooms`].
    pub rooms: Few<f64>,
    pub load_now: f64,
    /// At each horizon. The last is a start-up time ahead.
    pub loads_ahead: [UncertainLoad; HORIZONS],
    /// The first and last of those, class by class.
    pub classes_now: Load,
    pub classes_ahead: Load,
    pub drain: Drain,
    /// The load that usual days go on to add in the minutes after that; negative as they ebb.
    pub tide: f64,
    /// What measured refusals add, in roots of the load.
    pub refusal_hedge: f64,
    /// For how long a change of the count stops all work.
    pub change_pause: TimeSpan,
    /// The latest sample is a step up that the forecast may not have caught up with.
    pub has_stepped: bool,
    /// The longest of the classes' histories.
    pub history: TimeSpan,
    /// Some class's rate is unknown.
    pub is_blind: bool,
    /// It has been for longer than `stale_after`.
    pub is_stale: bool,
    /// The count must come from what runs, as nothing says what a replica carries.
    pub lacks_capacity: bool,
    /// The pool may go to zero, and no class has use for it.
    pub is_idle: bool,
}

impl Estimate<'_> {
    pub(in crate::decide) fn is_learnt(&self) -> bool {
        !matches!(self.service, GroupModel::Stated(_))
    }

    /// Only a curve is fitted to the misses themselves, and so knows what one replica fewer costs.
    pub(in crate::decide) fn can_be_paced(&self) -> bool {
        matches!(self.service, GroupModel::Learnt(_))
    }

    pub(in crate::decide) fn load_ahead(&self) -> UncertainLoad {
        self.loads_ahead[HORIZONS - 1]
    }
}

impl Estimator {
    pub(in crate::decide) fn estimate(&self, now: Moment, pool: &PoolSettings) -> Estimate<'_> {
        let classes = || self.classes.iter();
        let by_class: Few<_> = classes().map(|class| class.expected(now, pool)).collect();
        let by_horizon: [Few<Expected>; HORIZONS] =
            std::array::from_fn(|horizon| by_class.iter().map(|class| class[horizon]).collect());
        let loads_ahead = by_horizon
            .each_ref()
            .map(|at| self.cushioned(self.combined(at, pool), pool));
        let rate_now =
            |class: &ClassEstimator| Some(class.rate_now(now, pool) * class.followed_share());
        let load_now = self.load_of(rate_now, pool);
        let service = self.service_model(pool);
        let is_blind = classes().any(|class| !class.arrivals.is_known(now, pool));
        let backlog = self.backlog(now, pool);
        Estimate {
            refusal_hedge: self.refusal_hedge,
            tide: self.load_of(
                |class| Some(class.arrivals.forecaster().tide() * class.settled_rate()),
                pool,
            ),
            change_pause: self.change_pause(pool),
            rooms: self.rooms_of(&service, self.is_learnt(), pool),
            concurrency: self.concurrency(pool),
            bounds: self.bounds(
                now,
                &by_horizon[0],
                &by_horizon[HORIZONS - 1],
                loads_ahead[HORIZONS - 1].mean,
                backlog.as_ref(),
                pool,
            ),
            load_now,
            loads_ahead,
            classes_now: self.steady_load(&by_horizon[0], pool),
            classes_ahead: self.steady_load(&by_horizon[HORIZONS - 1], pool),
            drain: backlog.map_or_else(Drain::default, |backlog| {
                self.drain(
                    now,
                    &backlog,
                    load_now,
                    loads_ahead[HORIZONS - 1].mean,
                    pool,
                )
            }),
            has_stepped: classes().any(|class| class.arrivals.jump().is_some()),
            history: self.histories().fold(TimeSpan::ZERO, TimeSpan::max),
            is_blind,
            is_stale: classes().any(|class| class.arrivals.is_stale(now, pool)),
            lacks_capacity: self.lacks_capacity(pool),
            is_idle: !is_blind
                && pool.min_replicas == 0
                && classes().all(|class| class.is_idle(now, pool)),
            service,
        }
    }
}
