//! What a group shows of what it has learnt.

use std::collections::BTreeMap;

use super::class::ClassEstimator;
use super::estimator::{Estimator, GroupModel};
use crate::forecast::Average;
use crate::model::{LearntService, LearntValue, LoadCurve, LoadPoint, Moment, PoolSettings};
use crate::queueing::{ServiceModel, UncertainLoad};

/// A model's line has so many points, up to this utilisation.
const LINE_POINTS: u32 = 40;
const LINE_END: f64 = 0.99;

impl Estimator {
    pub(in crate::decide) fn describe(&self, now: Moment, pool: &PoolSettings) -> LearntService {
        let startup = self.replicas.starts.times().map(|times| LearntValue {
            value: times.planned.as_seconds(),
            low: times.shortest.as_seconds(),
            high: Some(times.longest.as_seconds()),
        });
        let mut learnt = LearntService {
            in_use: self.is_learnt(),
            rate_per_replica: self.rate_per_replica(now, pool),
            startup,
            ..self.curve.describe(self.size(now, pool), pool)
        };
        if let Some(jobs) = &self.workload.jobs {
            jobs.describe(&mut learnt, pool);
        }
        if let Some(tokens) = &self.workload.tokens {
            tokens.describe(&mut learnt, pool);
        }
        if let Some(slots) = learnt.concurrency.filter(|_| self.workload.is_in_use()) {
            let (carried, work) = (self.carried(pool), self.mixed(ClassEstimator::work));
            learnt.capacity = Some(LearntValue {
                value: carried / work,
                low: carried.min(slots.low) / work,
                high: slots.high.map(|most| most / work),
            });
        }
        learnt
    }

    /// The mean over today's requests.
    fn mixed(&self, figure: fn(&ClassEstimator) -> f64) -> f64 {
        let each = |class: &ClassEstimator| Average::of(figure(class), class.settled_rate() + 1e-9);
        self.classes
            .iter()
            .map(each)
            .sum::<Average>()
            .mean()
            .unwrap_or(1.0)
    }

    /// What a model of jobs or of tokens expects of a pool of this size.
    fn line(&self, replicas: f64, pool: &PoolSettings) -> Vec<LoadPoint> {
        let (work, unloaded) = (
            self.mixed(ClassEstimator::work),
            self.mixed(ClassEstimator::unloaded_time),
        );
        let (service, servers) = (self.service_model(pool), replicas * self.concurrency(pool));
        let point = |step: u32| {
            let load = servers * LINE_END * f64::from(step) / f64::from(LINE_POINTS);
            let mut attainment = BTreeMap::new();
            for (promise, share) in pool
                .promises()
                .zip(service.attainment(servers, UncertainLoad::certain(load)))
            {
                let worst = attainment
                    .entry(pool.classes[promise.class].name.clone())
                    .or_insert(share);
                *worst = share.min(*worst);
            }
            LoadPoint {
                rate_per_replica: load / replicas / work,
                response_time: match &service {
                    GroupModel::Batching(model) => {
                        unloaded * model.slowdown(model.batch(load / servers))
                    }
                    _ => unloaded + self.queue(pool).wait(servers, load).mean(),
                },
                attainment,
                samples: None,
            }
        };
        (0..=LINE_POINTS).map(point).collect()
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
        let mut curve = LoadCurve {
            now: self
                .rate_per_replica(now, pool)
                .zip(times.sum::<Average>().mean())
                .map(point),
            ..self.curve.chart(self.size(now, pool), pool)
        };
        if self.workload.is_in_use() && !self.lacks_capacity(pool) {
            let unloaded = self.mixed(ClassEstimator::unloaded_time);
            curve.measured = (self.workload.tokens.as_ref())
                .map_or(Vec::new(), |tokens| tokens.points(unloaded));
            curve.fitted = self.line(self.size(now, pool), pool);
        }
        curve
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
