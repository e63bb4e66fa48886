//! The load that it takes to drain waiting requests.

use super::class::ClassEstimator;
use super::estimator::Estimator;
use super::screen::TOLERATED_WAIT;
use crate::model::{Few, Moment, PoolSettings};

/// The extra load that drains the waiting requests.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::decide) struct Drain {
    /// For those waiting now.
    pub now: f64,
    /// For those still waiting when a replica asked for now would serve.
    pub later: f64,
}

impl Estimator {
    /// Replicas already on their way count, so that the same backlog is not paid for at every tick.
    pub(super) fn drain(
        &self,
        now: Moment,
        load: f64,
        later_load: f64,
        pool: &PoolSettings,
    ) -> Drain {
        let concurrency = self.concurrency(pool);
        let is_futile = self.replicas.overdue(now, pool).is_some()
            || self
                .classes
                .iter()
                .any(|class| class.followed_share() < 1.0);
        let (Some(replicas), Some(deadline), false) = (
            self.replicas.serving(now, pool),
            self.shortest_deadline(),
            is_futile,
        ) else {
            return Drain::default();
        };
        let servers = f64::from(replicas) * concurrency;
        let in_flight = |class: &ClassEstimator| {
            class.in_flight.or(class
                .response_time
                .zip(class.arrivals.latest())
                .map(|(response, latest)| response * latest.rate))
        };
        let known: Option<Few<f64>> = self
            .classes
            .iter()
            .map(|class| in_flight(class).filter(|_| class.arrivals.is_known(now, pool)))
            .collect();
        let requests: f64 = known.iter().flatten().sum();
        let work: f64 = known
            .iter()
            .flatten()
            .zip(&self.classes)
            .map(|(count, class)| count * class.work())
            .sum();
        let service_time = if requests > 0.0 {
            work / requests
        } else {
            self.queue(pool).residual_service
        };
        let queued: Option<f64> = (self.classes.iter()).map(|class| class.queued).sum();
        let waiting_work = match known {
            Some(_) => (requests - servers).max(queued.unwrap_or(0.0)) * service_time,
            None if self.is_learnt() => 0.0,
            None => self.unserved_work,
        };
        // A queue that requests can sit out and still be on time is no backlog.
        let backlog = waiting_work - TOLERATED_WAIT * (deadline - service_time).max(0.0) * servers;
        if backlog <= 0.0 {
            return Drain::default();
        }
        let drain_time = pool.startup.max(2.0 * deadline).max(2.0 * pool.interval);
        let spare_work = (servers - 0.5 * (load + later_load)) * pool.startup
            + self.replicas.coming(now, pool) * concurrency;
        let most = load.max(later_load).max(1.0);
        Drain {
            now: (backlog / drain_time).min(most),
            later: ((backlog - spare_work) / drain_time).clamp(0.0, most),
        }
    }
}
