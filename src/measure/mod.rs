//! Where observations come from when they are not pushed.

mod haproxy;
mod history;
mod prometheus;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use jiff::Timestamp;

pub(crate) use history::History;

use crate::config::source::SourceConfig;
use crate::model::units::{counted, in_words, rounded};
use crate::model::{Observation, PoolSettings};
use crate::outbound::Outbound;

/// Measures one pool. Each call keeps its own time limit, and is safe to cancel.
pub(crate) trait Source: Send + Sync {
    /// The pool as of `now`. `pool` carries the SLAs in force, which attainment is measured against.
    fn measure<'a>(&'a self, pool: &'a PoolSettings, now: Timestamp) -> BoxFuture<'a, Reading>;

    /// The load after `since` and before `now`, as far back as the source is configured to read.
    fn history<'a>(
        &'a self,
        _pool: &'a PoolSettings,
        _since: Option<Timestamp>,
        _now: Timestamp,
    ) -> BoxFuture<'a, Result<History, String>> {
        Box::pin(async { Ok(History::default()) })
    }

    /// Tries the source, and says what it found or what is wrong, a line for each finding.
    fn probe<'a>(
        &'a self,
        pool: &'a PoolSettings,
        now: Timestamp,
    ) -> BoxFuture<'a, Result<String, String>>;
}

/// The result of one measurement.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Reading {
    /// `None` when nothing at all is known. Values that a fault spoiled are absent.
    pub observation: Option<Observation>,
    /// One sentence for each fault, which names the query and holds no secret.
    pub faults: Vec<String>,
}

/// Does no I/O: a source that cannot be reached says so when it is asked to measure.
pub(crate) fn source(config: &SourceConfig, outbound: &Outbound) -> Arc<dyn Source> {
    match config {
        SourceConfig::Haproxy(config) => Arc::new(haproxy::Haproxy::new(config, outbound)),
        SourceConfig::Prometheus(config) => Arc::new(prometheus::Prometheus::new(config, outbound)),
    }
}

/// A probe's answer: the faults if there are any, or else the figures and the remarks on them.
fn findings(reading: &Reading, remarks: Vec<String>) -> Result<String, String> {
    let observation = reading.observation.as_ref();
    let Some(observation) = observation.filter(|_| reading.faults.is_empty()) else {
        return Err(reading.faults.join("\n"));
    };
    let mut lines = Vec::new();
    for (class, measured) in &observation.classes {
        let number = |value: Option<f64>| value.map(|value| rounded(value).to_string());
        let figures = [
            ("arrival_rate", number(measured.arrival_rate)),
            ("service_time", measured.service_time.map(in_words)),
            ("response_time", measured.response_time.map(in_words)),
            ("attainment", number(measured.attainment)),
            ("in_flight", number(measured.in_flight)),
        ];
        let known = |(name, value): (_, Option<String>)| Some(format!("{name} {}", value?));
        let figures: Vec<_> = figures.into_iter().filter_map(known).collect();
        lines.push(format!("{class}: {}.", figures.join(", ")));
    }
    lines.extend(
        observation
            .ready
            .map(|ready| format!("{} ready.", counted(ready, "replica"))),
    );
    lines.extend(remarks);
    Ok(lines.join("\n"))
}
