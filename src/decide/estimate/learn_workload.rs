//! What one observation teaches a pool of jobs or of tokens.

use super::class::LearntTimes;
use super::depth::Depths;
use super::estimator::Estimator;
use super::outcome::Outcome;
use super::period::Period;
use super::seen::Seen;
use super::stint::Stint;
use super::workload::WorkloadEstimators;
use crate::model::{Few, PoolSettings};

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
