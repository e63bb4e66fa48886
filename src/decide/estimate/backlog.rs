//! The requests that the pool has in hand: the load that it takes to drain those that wait, and the
//! replicas that they can use and are using.

use super::class::ClassEstimator;
use super::estimator::Estimator;
use super::screen::TOLERATED_WAIT;
use crate::model::{Few, Moment, PoolSettings, TimeSpan};
use crate::queueing::UncertainLoad;

/// A backlog is planned to begin within this share of the time that it may wait.
const IN_TIME: f64 = 0.8;
/// A request this long outlasts the grace that a replica usually gets when it is told to stop.
const LONG: TimeSpan = TimeSpan::minutes(1.0);
/// The usual load is given this factor before a backlog must justify more: where requests can wait
/// for a replica to start, and where they cannot. Counts are given so many of their roots.
const USUAL_MARGIN: (f64, f64) = (1.3, 2.5);
const NOISE: f64 = 3.0;
/// Margins lie about so many deviations up. This share of the spread stays, for the error budget to widen.
const USUAL_DEVIATIONS: f64 = 2.0;
const LEAST_SPREAD: f64 = 0.4;

/// The extra load that drains the waiting requests.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::decide) struct Drain {
    /// For those waiting now.
    pub now: f64,
    /// For those still waiting when a replica asked for now would serve.
    pub later: f64,
}

/// Times are seconds, and work is server-seconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Backlog {
    servers: f64,
    /// The requests in hand, where a gauge counts them, and those of them that have not begun.
    counted: Option<f64>,
    queued: f64,
    service_time: f64,
    deadline: f64,
    waiting_work: f64,
    /// The part of that which requests cannot sit out.
    excess_work: f64,
    /// Nobody gives up before a new replica can come.
    is_patient: bool,
}

impl Backlog {
    /// How long a request may wait.
    fn patience(&self) -> f64 {
        (self.deadline - self.service_time).max(0.0)
    }

    /// The time that a replica asked for now has to work on the backlog.
    fn time_left(&self, pool: &PoolSettings) -> f64 {
        let in_time = match self.is_patient {
            true => IN_TIME * self.patience() - pool.startup,
            false => 2.0 * self.deadline,
        };
        in_time.max(pool.startup).max(2.0 * pool.interval)
    }
}

impl Estimator {
    pub(super) fn backlog(&self, now: Moment, pool: &PoolSettings) -> Option<Backlog> {
        let deadline = self.shortest_deadline(pool)?;
        let servers =
            f64::from(pool.working(self.replicas.serving(now, pool)?)) * self.concurrency(pool);
        let each = |count: &dyn Fn(&ClassEstimator) -> Option<f64>| -> Option<Few<f64>> {
            let known = |class: &ClassEstimator| {
                count(class).filter(|_| class.arrivals.is_known(now, pool))
            };
            self.classes.iter().map(known).collect()
        };
        let by_little =
            |class: &ClassEstimator| Some(class.response_time? * class.arrivals.latest()?.rate);
        let in_flight = each(&|class| class.in_flight.or(by_little(class)));
        let queued = each(&|class| class.queued);
        let counts = in_flight.as_ref().or(queued.as_ref());
        let requests: f64 = counts.into_iter().flatten().sum();
        let work = (counts.into_iter().flatten().zip(&self.classes))
            .map(|(count, class)| count * class.work());
        let service_time = match requests > 0.0 {
            true => work.sum::<f64>() / requests,
            false => self.queue(pool).residual_service,
        };
        let waiting: f64 = queued.iter().flatten().sum();
        let waiting_work = match (&in_flight, &queued) {
            (Some(_), _) => (requests - servers).max(waiting) * service_time,
            (None, Some(_)) => waiting * service_time,
            _ if self.is_learnt() => 0.0,
            _ => self.unserved_work,
        };
        let patience = (deadline - service_time).max(0.0);
        // A queue that requests can sit out and still be on time is no backlog, nor is a change's own.
        let tolerated = TOLERATED_WAIT * patience * servers
            + self.change_pause(pool).as_seconds() * self.recent_load(pool);
        let only_queued = queued.map(|_| waiting + if waiting > 0.0 { servers } else { 0.0 });
        let counted = each(&|class| class.in_flight.or(class.in_flight_at_most))
            .map(|counts| counts.iter().sum())
            .or(only_queued);
        Some(Backlog {
            servers,
            counted,
            queued: waiting,
            service_time,
            deadline,
            waiting_work,
            excess_work: waiting_work - tolerated,
            is_patient: self.workload.jobs.is_some()
                || (patience >= pool.startup && counted.is_some()),
        })
    }

    /// Replicas already on their way count, so that the same backlog is not paid for at every tick.
    pub(super) fn drain(
        &self,
        now: Moment,
        backlog: &Backlog,
        load: f64,
        later_load: f64,
        pool: &PoolSettings,
    ) -> Drain {
        let is_futile = self.replicas.overdue(now, pool).is_some()
            || (self.classes.iter()).any(ClassEstimator::is_guarded);
        if is_futile || backlog.excess_work <= 0.0 {
            return Drain::default();
        }
        let spare_work = (backlog.servers - 0.5 * (load + later_load)) * pool.startup
            + self.replicas.coming(now, pool) * self.concurrency(pool);
        // Where callers give up, most of a long queue is gone before replicas come.
        let most = if backlog.is_patient {
            f64::MAX
        } else {
            load.max(later_load).max(1.0)
        };
        let time = backlog.time_left(pool);
        Drain {
            now: (backlog.excess_work / time).min(most),
            later: ((backlog.excess_work - spare_work) / time).clamp(0.0, most),
        }
    }

    /// From a change of the load until a replica that it calls for serves, in seconds.
    fn reaction(&self, pool: &PoolSettings) -> f64 {
        pool.startup + pool.interval + self.window.unwrap_or_default().as_seconds()
    }

    /// A queue of jobs takes up a small error of the forecast until more replicas have come.
    pub(super) fn cushioned(&self, load: UncertainLoad, pool: &PoolSettings) -> UncertainLoad {
        let patience = (pool.promises())
            .filter(|_| self.workload.jobs.is_some())
            .filter_map(|promise| {
                Some(
                    promise.sla?.within
                        - promise
                            .objective
                            .map_or(self.classes[promise.class].work(), |_| 0.0),
                )
            });
        let taken_up = TOLERATED_WAIT * patience.reduce(f64::min).unwrap_or(0.0).max(0.0)
            / self.reaction(pool);
        let in_roots = ((1.0 + taken_up).sqrt() - 1.0) * load.mean.sqrt();
        UncertainLoad {
            spread: (load.spread - in_roots / USUAL_DEVIATIONS).max(LEAST_SPREAD * load.spread),
            ..load
        }
    }

    /// The replicas that are at work which stopping them would lose, or at a backlog that must keep its pace.
    pub(super) fn busy_replicas(&self, backlog: &Backlog, pool: &PoolSettings) -> f64 {
        let is_kept = self.workload.jobs.is_some()
            || (backlog.service_time >= LONG.as_seconds() && self.workload.tokens.is_none())
            || (backlog.is_patient && backlog.waiting_work > pool.interval * backlog.servers);
        let running = backlog
            .counted
            .filter(|_| is_kept)
            .map_or(0.0, |counted| counted - backlog.queued);
        running.min(backlog.servers) / self.concurrency(pool)
    }

    /// The most replicas that there is work for. Where requests can wait for a replica, a burst of
    /// them is so much work, and no rate that will last.
    pub(super) fn useful_replicas(
        &self,
        now: Moment,
        backlog: &Backlog,
        pool: &PoolSettings,
    ) -> Option<f64> {
        let counted = backlog
            .counted
            .filter(|_| backlog.is_patient && !pool.has_limit())?;
        let reaction = self.reaction(pool);
        let uncovered = (reaction - IN_TIME * backlog.patience()).max(0.0);
        let is_foreseen = uncovered > 0.0
            && self
                .forecasters()
                .any(|forecaster| forecaster.rise().is_some());
        if is_foreseen
            || pool
                .schedule
                .event_during(now, now + pool.startup() + pool.interval())
                .is_some()
        {
            return None;
        }
        // Those that come before another replica could must find one free.
        let coming = uncovered
            * self
                .classes
                .iter()
                .map(ClassEstimator::settled_rate)
                .sum::<f64>();
        let by_count = counted + coming + NOISE * coming.sqrt();
        let (margin, time) = match uncovered > 0.0 {
            true => (
                USUAL_MARGIN.1,
                backlog
                    .patience()
                    .max(reaction - pool.startup)
                    .min(backlog.time_left(pool)),
            ),
            false => (USUAL_MARGIN.0, backlog.time_left(pool)),
        };
        let usual = self.load_of(|class| class.arrivals.forecaster().usual_rate(), pool);
        let servers =
            by_count.min(margin * usual + NOISE * usual.sqrt() + backlog.waiting_work / time);
        Some((servers / self.concurrency(pool)).ceil().max(1.0))
    }
}
