//! Where the estimators for jobs and for tokens meet the rest of a group.

use super::class::LearntTimes;
use super::depth::Depths;
use super::estimator::Estimator;
use super::evidence::Seen;
use super::jobs::JobsEstimator;
use super::outcome::Outcome;
use super::period::Period;
use super::ready_log::Served;
use super::tokens::TokensEstimator;
use crate::decide::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;
use crate::model::{Few, PoolSettings, TimeSpan, Workload};

use super::screen::{MANY_FAILURES, failed_share};

/// Failures that have lasted this long are part of the service.
const FAILURE_MEMORY: TimeSpan = TimeSpan::hours(3.0);

/// One observation of every class, and the replicas that served it.
pub(super) struct Stint<'a> {
    pub period: Period,
    pub served: Served,
    pub seen: Few<Seen<'a>>,
    pub depths: Few<Depths>,
    /// No more failed than usual. Failures take their own time, which is not the service's.
    pub is_sound: bool,
}

impl Stint<'_> {
    pub(super) fn ended(&self) -> f64 {
        self.seen.iter().map(|seen| seen.requests).sum()
    }
}

/// At most one estimator is present, as the pool's objectives call for.
#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct WorkloadEstimators {
    pub jobs: Option<JobsEstimator>,
    pub tokens: Option<TokensEstimator>,
    usual_failures: Average,
}

impl WorkloadEstimators {
    pub(super) fn reconfigure(&mut self, pool: &PoolSettings) {
        let workload = pool.workload();
        self.jobs = (workload == Workload::Jobs)
            .then(|| self.jobs.take().unwrap_or_default().reconfigured(pool));
        self.tokens = (workload == Workload::Tokens)
            .then(|| self.tokens.take().unwrap_or_default().reconfigured(pool));
    }

    pub(super) fn is_in_use(&self) -> bool {
        self.jobs.is_some() || self.tokens.is_some()
    }

    fn is_sound(&mut self, seen: &[Seen], period: Period) -> bool {
        let failed = |seen: &Seen| Average::of(failed_share(seen.measured), seen.requests);
        let Some(failed) = seen.iter().map(failed).sum::<Average>().mean() else {
            return true;
        };
        (self.usual_failures).follow(failed, period.length / FAILURE_MEMORY);
        failed < MANY_FAILURES + self.usual_failures.mean().unwrap_or(0.0)
    }
}

impl Estimator {
    /// `outcomes` gain what nothing measures and the counts imply.
    pub(super) fn learn_workload(
        &mut self,
        period: Period,
        seen: &[Option<Seen>],
        depths: &[Option<Depths>],
        outcomes: &mut [Option<Outcome>],
        pool: &PoolSettings,
    ) {
        let all = (seen.iter().copied().collect::<Option<Few<_>>>())
            .zip(depths.iter().copied().collect::<Option<Few<_>>>());
        let Some(((seen, depths), served)) = all.zip(self.ready_log.served(period)) else {
            return;
        };
        let stint = Stint {
            is_sound: self.workload.is_sound(&seen, period),
            period,
            served,
            seen,
            depths,
        };
        if let Some(jobs) = &mut self.workload.jobs {
            jobs.learn(&stint, outcomes, pool);
            if jobs.is_swamped() {
                self.surprised_until = Some(period.end + 2.0 * pool.startup());
            }
        }
        if let Some(tokens) = &mut self.workload.tokens {
            tokens.learn(&stint, outcomes, pool);
        }
        self.follow_workload(pool);
    }

    /// Has sizing use what is now believed.
    pub(super) fn follow_workload(&mut self, pool: &PoolSettings) {
        let WorkloadEstimators { jobs, tokens, .. } = &mut self.workload;
        let times: Few<LearntTimes> = match (jobs, tokens) {
            (Some(jobs), _) => jobs.times().collect(),
            (_, Some(tokens)) => {
                let rates: Few<f64> = self
                    .classes
                    .iter()
                    .map(|class| class.settled_rate())
                    .collect();
                tokens.refit(&rates, pool)
            }
            _ => return,
        };
        for ((class, settings), times) in self.classes.iter_mut().zip(&pool.classes).zip(times) {
            class.set_learnt(Some(times), pool);
            class.service_time.assume(times.unloaded);
            class.refresh_tables(settings);
        }
    }
}

stored_as!(WorkloadEstimators => stored::WorkloadEstimators { jobs, tokens, usual_failures });
