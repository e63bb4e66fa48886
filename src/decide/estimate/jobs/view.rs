//! What has been learnt of the workers, in the operator's units.

use super::estimator::JobsEstimator;
use crate::model::{
    Dispatch, LearningStage, LearntQueue, LearntService, LearntValue, PoolSettings,
};

impl JobsEstimator {
    pub(in crate::decide::estimate) fn describe(
        &self,
        learnt: &mut LearntService,
        pool: &PoolSettings,
    ) {
        let (slots, is_known) = (self.slots(pool), self.slots.has_been_full());
        learnt.queue = Some(LearntQueue {
            prefetch: self.slots.limit().map(|limit| limit / slots),
            usable_replicas: self.futility().map(|futile| futile.from as u32),
            change_pause: self.pause(pool).as_seconds(),
        });
        if self.samples == 0.0 {
            return;
        }
        learnt.stage = if is_known {
            LearningStage::Known
        } else {
            LearningStage::Exploring
        };
        learnt.samples = self.samples as u32;
        learnt.dispatch = Some(Dispatch::Shared);
        learnt.concurrency = Some(LearntValue {
            value: slots,
            low: self.slots.proved().unwrap_or(0.0).min(slots),
            high: self.slots.limit(),
        });
        for ((settings, class), times) in pool.classes.iter().zip(&self.classes).zip(self.times()) {
            let described = times.described(class.time.mean().error(), slots);
            learnt.classes.insert(settings.name.clone(), described);
        }
    }
}
