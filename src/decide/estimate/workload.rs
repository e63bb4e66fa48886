//! The estimator for jobs or for tokens, where a pool's objectives call for one.

use super::jobs::JobsEstimator;
use super::period::Period;
use super::screen::{MANY_FAILURES, failed_share};
use super::seen::Seen;
use super::tokens::TokensEstimator;
use crate::decide::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;
use crate::model::{PoolSettings, TimeSpan, Workload};

/// Failures that have lasted this long are part of the service.
const FAILURE_MEMORY: TimeSpan = TimeSpan::hours(3.0);

/// At most one is present.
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

    /// Whether no more failed than usual.
    pub(super) fn is_sound(&mut self, seen: &[Seen], period: Period) -> bool {
        let failed = |seen: &Seen| Average::of(failed_share(seen.measured), seen.requests);
        let Some(failed) = seen.iter().map(failed).sum::<Average>().mean() else {
            return true;
        };
        (self.usual_failures).follow(failed, period.length / FAILURE_MEMORY);
        failed < MANY_FAILURES + self.usual_failures.mean().unwrap_or(0.0)
    }
}

stored_as!(WorkloadEstimators => stored::WorkloadEstimators { jobs, tokens, usual_failures });
