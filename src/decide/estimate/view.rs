//! What a group shows of what it has learnt.

use super::estimator::Estimator;
use crate::forecast::Average;
use crate::model::{LearntService, LearntValue, LoadCurve, LoadPoint, Moment, PoolSettings};

impl Estimator {
    pub(in crate::decide) fn describe(&self, now: Moment, pool: &PoolSettings) -> LearntService {
        let startup = self.replicas.starts.times().map(|times| LearntValue {
            value: times.planned.as_seconds(),
            low: times.shortest.as_seconds(),
            high: Some(times.longest.as_seconds()),
        });
        LearntService {
            in_use: self.is_learnt(),
            rate_per_replica: self.rate_per_replica(now, pool),
            startup,
            ..self.curve.describe(self.size(now, pool), pool)
        }
    }

    pub(in crate::decide) fn chart(&self, now: Moment, pool: &PoolSettings) -> LoadCurve {
        let times = (self.classes.iter())
            .filter_map(|class| Some(Average::of(class.response_time?, class.recent_rate())));
        let point = |(rate_per_replica, response_time)| LoadPoint {
            rate_per_replica,
            response_time,
            attainment: Default::default(),
            samples: None,
        };
        LoadCurve {
            now: self
                .rate_per_replica(now, pool)
                .zip(times.sum::<Average>().mean())
                .map(point),
            ..self.curve.chart(self.size(now, pool), pool)
        }
    }

    fn size(&self, now: Moment, pool: &PoolSettings) -> f64 {
        self.replicas.serving(now, pool).unwrap_or(1).max(1).into()
    }

    fn rate_per_replica(&self, now: Moment, pool: &PoolSettings) -> Option<f64> {
        let serving = self
            .replicas
            .serving(now, pool)
            .filter(|count| *count > 0)?;
        let rates = (self.classes.iter()).map(|class| {
            class
                .arrivals
                .is_known(now, pool)
                .then(|| class.recent_rate())
        });
        Some(rates.sum::<Option<f64>>()? * pool.requests_per_arrival() / f64::from(serving))
    }
}
