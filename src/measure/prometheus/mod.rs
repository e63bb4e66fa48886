//! Measures with PromQL: one query for each field of an observation.

mod backfill;
mod client;
mod round;
mod selectors;
mod values;

use std::sync::Arc;

use futures_util::future::{BoxFuture, join, join_all};
use jiff::Timestamp;
use tokio::sync::Semaphore;

use self::client::Trouble;
use self::round::{Fault, Round};
use super::{History, Reading, Source, findings};
use crate::config::source::{Field, PrometheusConfig, Query};
use crate::model::units::{epoch_seconds, in_words};
use crate::model::{GroupObservation, Measurement, Observation, PoolSettings};
use crate::outbound::Outbound;

pub(super) struct Prometheus {
    config: Arc<PrometheusConfig>,
    outbound: Outbound,
    gate: Arc<Semaphore>,
}

impl Prometheus {
    pub(super) fn new(config: &Arc<PrometheusConfig>, outbound: &Outbound) -> Self {
        let name = format!("query {}", config.endpoint.origin());
        Self {
            config: Arc::clone(config),
            outbound: outbound.clone(),
            gate: outbound.gate(&name, config.max_concurrent_queries),
        }
    }

    async fn read(&self, pool: &PoolSettings, now: Timestamp) -> Reading {
        let config = &self.config;
        let round = Round::begin(self, pool).await;
        let (classes, counts) = join(
            join_all((config.classes.iter()).map(|(name, queries)| round.class(name, queries))),
            join_all((config.ready.iter()).map(|(group, own)| round.ready(group.as_deref(), own))),
        )
        .await;
        let mut observation = Observation {
            time: Some(now),
            pool: pool.name.clone(),
            ..Observation::default()
        };
        let mut faults = Vec::new();
        for (name, (measured, own_faults)) in config.classes.keys().zip(classes) {
            observation.classes.insert(name.clone(), measured);
            faults.extend(own_faults);
        }
        let counted = counts.iter().map(|count| count.as_ref().ok().copied());
        let total = counted.reduce(|sum, count| sum?.checked_add(count?));
        observation.ready = total.flatten();
        for ((group, _), count) in config.ready.iter().zip(counts) {
            let ready = count.map_err(|fault| faults.push(fault)).ok();
            let group = group.clone().map(|name| (name, GroupObservation { ready }));
            observation.groups.extend(group);
        }
        let mut measured = observation.classes.values();
        let is_known = measured.any(|own| *own != Measurement::default());
        Reading {
            observation: (is_known || observation.ready.is_some()).then_some(observation),
            faults: sentences(&faults),
        }
    }

    /// What an operator should know of figures that are sound.
    fn remarks(&self, pool: &PoolSettings, observation: &Observation) -> Vec<String> {
        let mut remarks = Vec::new();
        for (name, queries) in &self.config.classes {
            if !queries.contains_key(&Field::ServiceTime) {
                remarks.push(match queries.contains_key(&Field::ResponseTime) {
                    true => format!("{name}: service_time is estimated from response_time in lightly loaded periods."),
                    false => format!("{name}: no query measures times, so the configured service_time stands."),
                });
            }
            let measured = observation.classes.get(name);
            let buckets = measured.and_then(|own| own.response_histogram.as_ref());
            if let Some((buckets, sla)) = buckets.zip(pool.class(name).and_then(|own| own.sla))
                && !queries.contains_key(&Field::Attainment)
                && values::bucket_at(buckets, sla.within).is_none()
            {
                let within = in_words(sla.within);
                remarks.push(format!(
                    "{name}: no bucket ends at {within}, so attainment is only estimated; add that bucket to the histogram."
                ));
            }
        }
        remarks
    }
}

impl Source for Prometheus {
    fn measure<'a>(&'a self, pool: &'a PoolSettings, now: Timestamp) -> BoxFuture<'a, Reading> {
        Box::pin(self.read(pool, now))
    }

    fn history<'a>(
        &'a self,
        pool: &'a PoolSettings,
        since: Option<Timestamp>,
        now: Timestamp,
    ) -> BoxFuture<'a, Result<History, String>> {
        Box::pin(self.backfill(&pool.name, since.map(epoch_seconds), epoch_seconds(now)))
    }

    fn probe<'a>(
        &'a self,
        pool: &'a PoolSettings,
        now: Timestamp,
    ) -> BoxFuture<'a, Result<String, String>> {
        Box::pin(async move {
            let reading = self.read(pool, now).await;
            let observation = reading.observation.as_ref();
            let remarks = observation.map(|observation| self.remarks(pool, observation));
            findings(&reading, remarks.unwrap_or_default())
        })
    }
}

/// A server that is down is reported once, and not for each query.
fn sentences(faults: &[Fault]) -> Vec<String> {
    let is_echo = |index: usize, fault: &Fault| {
        matches!(fault.trouble, Trouble::Server(_))
            && faults[..index]
                .iter()
                .any(|earlier| earlier.trouble == fault.trouble)
    };
    let distinct = faults
        .iter()
        .enumerate()
        .filter(|(index, fault)| !is_echo(*index, fault));
    distinct.map(|(_, fault)| fault.sentence()).collect()
}

fn with_window(query: &Query, seconds: f64) -> Query {
    let window = match (seconds * 1e3).round() as u64 {
        milliseconds if milliseconds % 1_000 == 0 => format!("{}s", milliseconds / 1_000),
        milliseconds => format!("{milliseconds}ms"),
    };
    query.filled(|name| (name == "window").then(|| window.clone()))
}
