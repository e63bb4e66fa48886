//! Real sources and executors under a clock that runs fast, for trials that compress time.
//!
//! What is measured must already be in that clock's seconds, as the trial's exporters give it.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use jiff::Timestamp;

use super::world::{Configured, World};
use crate::config::PoolConfig;
use crate::config::source::SourceConfig;
use crate::execute::{Deliveries, Leadership};
use crate::measure::{Reading, Source, SourceError};
use crate::model::PoolSettings;

pub(crate) struct Hastened<T> {
    pub real: T,
    pub speed: f64,
}

impl World for Hastened<Configured> {
    fn source(&self, pool: &PoolConfig) -> Option<Arc<dyn Source>> {
        let (mut pool, speed) = (pool.clone(), self.speed);
        if let Some(SourceConfig::Prometheus(source)) = &mut pool.source {
            let source = Arc::make_mut(source);
            source.interval /= speed;
            source.stale_after /= speed;
        }
        let real = self.real.source(&pool)?;
        Some(Arc::new(Hastened { real, speed }))
    }

    fn deliveries(&self, pool: &PoolConfig, leadership: &Leadership) -> Deliveries {
        self.real.deliveries(pool, leadership)
    }

    fn source_kind(&self, pool: &PoolConfig) -> &'static str {
        self.real.source_kind(pool)
    }

    fn is_dry_run(&self, pool: &PoolConfig) -> bool {
        self.real.is_dry_run(pool)
    }
}

/// It has no history, as the server's times are real ones.
impl Source for Hastened<Arc<dyn Source>> {
    fn measure<'a>(&'a self, pool: &'a PoolSettings, now: Timestamp) -> BoxFuture<'a, Reading> {
        Box::pin(async move {
            let mut reading = self.real.measure(pool, now).await;
            if let Some(observation) = &mut reading.observation {
                observation.window = observation.window.map(|real| real * self.speed);
            }
            reading
        })
    }

    fn probe<'a>(
        &'a self,
        pool: &'a PoolSettings,
        now: Timestamp,
    ) -> BoxFuture<'a, Result<String, SourceError>> {
        self.real.probe(pool, now)
    }
}
