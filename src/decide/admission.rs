//! n(t): how many requests a group admits at once. It takes effect at once, so it is for the present load.

use super::group::{Proposal, ReplicaGroup};
use super::size::whole;
use crate::model::{Moment, Objective, PoolSettings, Promise};
use crate::steady::Load;

/// A learnt pool admits at least this many requests for each server, however tight its SLA.
const LEAST_ADMITTED: f64 = 2.0;
/// In roots of the limit: refusals rise faster above the estimated load than they fall under it.
const LEAST_HEDGE: f64 = 0.5;

impl ReplicaGroup {
    /// `replicas` is the count decided on.
    pub(super) fn admission_limit(
        &mut self,
        now: Moment,
        proposal: &Proposal,
        replicas: u32,
    ) -> u32 {
        let (pool, estimator, load) =
            (&self.settings, &self.state.estimator, &proposal.classes_now);
        let in_servers = |replicas: u32| whole(f64::from(replicas) * estimator.concurrency(pool));
        let servers = in_servers(replicas);
        if estimator.is_learnt() && !pool.has_limit() {
            return learnt_limit(servers, load, pool);
        }
        let sizer = &mut self.formulas.sizer;
        // Refusals give way to waits only in a shortage that will last.
        let is_short = replicas < proposal.size.replicas || estimator.is_overwhelmed(now, pool);
        if pool.refusals_allowed().is_none() || is_short {
            return sizer.admission_limit(pool, load, servers);
        }
        let needed = sizer.size(pool, load).servers;
        let steady = f64::from(sizer.admission_limit(pool, load, needed));
        // Where the load outruns the replicas that serve, a queue builds until more come.
        let serving = estimator
            .replicas
            .serving(now, pool)
            .map_or(servers, in_servers);
        let lacking = f64::from(needed.saturating_sub(serving));
        let hedge = (LEAST_HEDGE + estimator.refusal_hedge) * steady.sqrt();
        whole(steady + lacking + estimator.unserved_requests + hedge)
    }
}

/// Where requests share cores, many more than the servers are in flight on a good day. So the limit
/// is where, by Little's law, the mean request would be late.
fn learnt_limit(servers: u32, load: &Load, pool: &PoolSettings) -> u32 {
    let in_time = |promise: Promise| {
        let times = promise.sla?.within / load.classes[promise.class].service.mean();
        match promise.objective {
            None => Some(times),
            Some(Objective::Wait | Objective::FirstToken) => Some(1.0 + times),
            Some(Objective::PerToken) => None,
        }
    };
    let each = pool
        .promises()
        .filter_map(in_time)
        .reduce(f64::min)
        .unwrap_or(0.0);
    whole(f64::from(servers.max(1)) * each.max(LEAST_ADMITTED))
}
