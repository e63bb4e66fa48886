//! What the evidence demands of the count, whatever the service model says.

use super::backlog::Backlog;
use super::estimator::Estimator;
use super::expected::Expected;
use crate::model::{Few, Moment, PoolSettings, TimeDoubt};

/// A pool shrinks to no more than this many times the load per replica that has gone well, or by one replica.
const DESCENT: f64 = 1.2;
/// Demand that stays under this many times what it was when growth was stopped is the same demand.
const STEADY_DEMAND: f64 = 1.15;
/// No proof is needed that a replica can be this busy with one request at a time.
const SURELY_CARRIED: f64 = 0.8;

/// In replicas.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(in crate::decide) struct Bounds {
    /// Users suffer, and this many are to be tried.
    pub rescue: f64,
    /// With fewer, the load per replica would be one that has just failed.
    pub avoiding: f64,
    /// More have been seen not to help, or nothing is known yet that calls for more.
    pub ceiling: Option<f64>,
    /// Shrinking stops here, because nothing shows yet that fewer will do.
    pub unproved_below: f64,
    /// These are at work that must not be stopped.
    pub busy: f64,
    /// Users suffer, or may, so no replica that serves may go.
    pub is_troubled: bool,
    /// The share of replicas that the pool must be able to lose.
    pub headroom: f64,
}

impl Estimator {
    /// Service is measured to have slowed, and the guard against that has the say on growth.
    pub(super) fn is_guarded(&self) -> bool {
        (self.classes.iter()).any(|class| class.is_guarded() && !class.service_is_inferred)
    }

    /// `near` and `far` are the classes now and a start-up time ahead, and `load` the latter in busy servers.
    pub(super) fn bounds(
        &self,
        now: Moment,
        near: &[Expected],
        far: &[Expected],
        load: f64,
        backlog: Option<&Backlog>,
        pool: &PoolSettings,
    ) -> Bounds {
        let higher = |(near, far): (&Expected, &Expected)| {
            near.rate.max(far.rate) * pool.requests_per_arrival()
        };
        let rates: Few<f64> = near.iter().zip(far).map(higher).collect();
        let is_guarded = self.is_guarded();
        let is_in_doubt = (self.classes.iter())
            .any(|class| matches!(class.screen.doubt(), Some(TimeDoubt::TooQuick { .. })));
        let futile = (self.trouble.futility().filter(|_| !is_guarded)).map(|futile| {
            futile.to * (rates.iter().sum::<f64>() / (STEADY_DEMAND * futile.demand)).max(1.0)
        });
        let rescue = self.trouble.wanted().filter(|_| !is_guarded).unwrap_or(0.0);

        let as_first = self.curve.replicas_as_first(&rates);
        let stepped = |proved: f64| (proved / DESCENT).ceil().min(proved.round() - 1.0);
        let is_timed = self.curve.is_timed();
        let as_proved = self.curve.replicas_as_proved(&rates);
        // At the first sign of a queue, a step down is taken back.
        let is_queueing = self.classes.iter().any(|class| class.is_backlogged());
        let before_step = (as_proved.zip(self.replicas.before_descent(now)))
            .filter(|_| is_queueing && !is_guarded);
        let rescue = before_step.map_or(rescue, |(proved, before)| {
            rescue.max(proved.ceil().min(before.into()))
        });
        let unproved_below = match (as_proved, &self.workload.tokens) {
            _ if self.lacks_capacity(pool) => f64::MAX,
            (_, Some(tokens)) => tokens.fewest_to_try(load, pool),
            _ if self.workload.jobs.is_some() => 0.0,
            (Some(proved), _) => stepped(proved),
            _ if is_timed || self.learnt.is_some() => as_first.map_or(f64::MAX, f64::round),
            _ => 0.0,
        };
        let surely_enough = if is_timed || load < 1e-6 {
            load / SURELY_CARRIED
        } else {
            f64::MAX
        };
        let is_young = self.learnt.is_some()
            && self.overruled.is_none()
            && !self.curve.is_mature()
            && !self.trouble.is_troubled();
        let lost = pool
            .promises()
            .find_map(|promise| Some(self.replicas.losses.headroom(&promise.sla?)));
        let jobs = self.workload.jobs.as_ref();
        let asked = f64::from(
            self.replicas
                .asked()
                .or(self.replicas.ready(now, pool))
                .unwrap_or(0),
        );
        let useful = backlog.and_then(|backlog| self.useful_replicas(now, backlog, pool));
        let of_use = [
            useful.map(|useful| useful.max(asked)),
            jobs.and_then(|jobs| jobs.ceiling(now)),
            pool.partitions.map(f64::from),
        ];
        let of_use = of_use.into_iter().flatten().reduce(f64::min);
        let ceilings = [futile.or(as_first.filter(|_| is_young)), of_use];
        Bounds {
            rescue: rescue.min(of_use.unwrap_or(f64::MAX)),
            avoiding: self.curve.replicas_avoiding(now, &rates).unwrap_or(0.0),
            ceiling: ceilings
                .into_iter()
                .flatten()
                .reduce(f64::min)
                .map(f64::round),
            unproved_below: unproved_below.min(surely_enough).max(0.0),
            busy: backlog.map_or(0.0, |backlog| self.busy_replicas(backlog, pool)),
            is_troubled: (self.trouble.is_troubled() && !is_guarded) || is_in_doubt,
            headroom: pool.headroom.max(lost.unwrap_or(0.0)),
        }
    }
}
