//! What has been learnt of an LLM server, in the operator's units.

use super::super::class::LearntTimes;
use super::estimator::TokensEstimator;
use crate::model::{
    LearningStage, LearntBatching, LearntService, LearntValue, LoadPoint, PoolSettings,
};

/// The line is known once its slope is, to this share.
const KNOWN_SLOPE: f64 = 0.2;

impl TokensEstimator {
    pub(in crate::decide::estimate) fn describe(
        &self,
        learnt: &mut LearntService,
        pool: &PoolSettings,
    ) {
        let Some((line, model)) = self.line().zip(self.model()) else {
            return;
        };
        learnt.stage = match self.limit.is_some() || line.slope_error < KNOWN_SLOPE * line.slope {
            true => LearningStage::Known,
            false => LearningStage::Exploring,
        };
        learnt.samples = self.samples as u32;
        learnt.changed_at = self.last_change().map(|(time, _)| time.timestamp());
        learnt.concurrency = Some(LearntValue {
            value: model.slots,
            low: self.proved.min(model.slots),
            high: self.limit,
        });
        let around = |value: f64, error: f64| LearntValue {
            value,
            low: (value - LearntValue::RANGE * error).max(0.0),
            high: Some(value + LearntValue::RANGE * error),
        };
        learnt.batching = self.is_per_token.then(|| LearntBatching {
            token_time: around(line.alone, line.slope_error * self.proved / 2.0),
            token_time_per_request: around(line.slope, line.slope_error),
            batch: self.batch,
        });
        for (class, length) in pool.classes.iter().zip(&self.lengths) {
            let Some(tokens) = length.mean().time() else {
                continue;
            };
            let times = LearntTimes {
                work: tokens * line.at(model.slots),
                unloaded: tokens * line.alone,
                is_measured: true,
            };
            let described = times.described(length.mean().error(), model.slots);
            learnt.classes.insert(class.name.clone(), described);
        }
    }

    /// What was measured, for requests that take `unloaded` seconds alone.
    pub(in crate::decide::estimate) fn points(&self, unloaded: f64) -> Vec<LoadPoint> {
        let tokens = self.line().map_or(1.0, |line| unloaded / line.alone);
        let point = |(batch, time, samples): (f64, f64, f64)| LoadPoint {
            rate_per_replica: batch / self.heaviness() / (tokens * time),
            response_time: tokens * time,
            attainment: Default::default(),
            samples: Some(samples),
        };
        let mut points: Vec<LoadPoint> = self.pace.points().map(point).collect();
        points.sort_by(|a, b| a.rate_per_replica.total_cmp(&b.rate_per_replica));
        points
    }
}
