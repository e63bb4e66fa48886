//! An invented pool and a fortnight of invented traffic, for trying the backtest without data.

use crate::import::trace::{ClassTrace, Trace};
use crate::model::units::{DAY, MINUTE, timestamp};
use crate::model::{ClassSettings, PoolSettings, Sla};
use crate::simulate::Traffic;

/// Monday 2 March 2026, in seconds since the epoch.
const START: f64 = 1_772_409_600.0;
/// The replicas that a weekday's peak keeps busy, where the pool may have twice as many.
const PEAK_REPLICAS: f64 = 24.0;

pub(crate) fn pool() -> PoolSettings {
    let class = ClassSettings {
        name: "render".to_owned(),
        service_time: 5.0,
        service_cv: None,
        sla: Some(Sla::new(20.0, 0.95)),
        objectives: Default::default(),
    };
    PoolSettings {
        concurrency: 2,
        startup: 3.0 * MINUTE,
        ..PoolSettings::new("demo", vec![class])
    }
}

/// Each class brings an equal part of the load, and peaks at an hour of its own.
pub(crate) fn trace(pool: &PoolSettings, seed: u64) -> Trace {
    let replicas = PEAK_REPLICAS.min(f64::from(pool.max_replicas) / 2.0);
    let load = replicas * f64::from(pool.concurrency) / pool.classes.len() as f64;
    let requests = pool
        .sessions
        .map_or(1.0, |users| users.requests_per_session);
    let class = |(index, class): (u32, &ClassSettings)| {
        let peak_rate = load / class.service_time / requests;
        let mut traffic = Traffic::new(peak_rate, seed.wrapping_add(index.into()));
        traffic.peak_hour += f64::from(index % 4);
        let middle = |minute| START + (f64::from(minute) + 0.5) * MINUTE;
        let count = |minute| Some(traffic.rate(middle(minute)) * MINUTE);
        ClassTrace {
            name: class.name.clone(),
            requests: (0..(14.0 * DAY / MINUTE) as u32).map(count).collect(),
            ..ClassTrace::default()
        }
    };
    let classes = (0..).zip(&pool.classes).map(class).collect();
    Trace::new("invented for the demo", timestamp(START), MINUTE, classes)
}
