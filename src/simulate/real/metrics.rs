//! Which figures a simulated service exports, and how coarsely.

use std::collections::BTreeMap;

#[cfg(test)]
use super::truth::read;
use crate::model::Objective;

/// The bounds that Prometheus's client libraries use unless told otherwise.
const USUAL_BUCKETS: [f64; 11] = [
    0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0,
];
/// vLLM's, without those that no request falls in.
const FIRST_TOKEN_BUCKETS: [f64; 17] = [
    0.02, 0.04, 0.06, 0.08, 0.1, 0.25, 0.5, 0.75, 1.0, 2.5, 5.0, 7.5, 10.0, 20.0, 40.0, 80.0, 160.0,
];
const PER_TOKEN_BUCKETS: [f64; 12] = [
    0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0,
];
const WAIT_BUCKETS: [f64; 10] = [0.3, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 120.0, 300.0, 900.0];

/// What exports the figures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(test, derive(serde::Deserialize), serde(rename_all = "snake_case"))]
pub(crate) enum ExporterKind {
    /// A web server's library or a proxy.
    Service,
    /// It counts messages and times nothing.
    Broker,
    Llm,
}

impl ExporterKind {
    fn usual(self) -> &'static [Metric] {
        use Metric::*;
        match self {
            Self::Service => &[
                CompletionRate,
                ErrorRate,
                ResponseTime,
                ResponseHistogram,
                Ready,
            ],
            Self::Broker => &[ArrivalRate, CompletionRate, InFlight, Queued, Ready],
            Self::Llm => &[
                CompletionRate,
                ResponseTime,
                InFlight,
                Queued,
                FirstToken,
                PerToken,
                Tokens,
                Ready,
            ],
        }
    }
}

/// A field of an observation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(test, derive(serde::Deserialize), serde(rename_all = "snake_case"))]
pub(crate) enum Metric {
    /// Retries included.
    ArrivalRate,
    CompletionRate,
    ErrorRate,
    /// From taking a thread until the end, so sharing cores lengthens it.
    ServiceTime,
    ResponseTime,
    ResponseHistogram,
    Attainment,
    InFlight,
    Queued,
    Cpu,
    /// The mean and the histogram, as for the next two.
    Wait,
    FirstToken,
    PerToken,
    /// The rates of prompt and output tokens.
    Tokens,
    /// The only one that is never late, because the platform reports it.
    Ready,
}

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(test, derive(serde::Deserialize), serde(default, deny_unknown_fields))]
pub(crate) struct ExporterOptions {
    pub kind: ExporterKind,
    /// The time between scrapes.
    #[cfg_attr(test, serde(deserialize_with = "read::seconds"))]
    pub scrape: f64,
    /// The time that a rate spans, in whole scrapes and at least one.
    #[cfg_attr(test, serde(deserialize_with = "read::seconds"))]
    pub window: f64,
    /// The time until a scrape can be read.
    #[cfg_attr(test, serde(deserialize_with = "read::seconds"))]
    pub delay: f64,
    /// The histogram's bounds in seconds, in rising order.
    pub buckets: Vec<f64>,
    /// The same for other times, where they are not the usual ones.
    pub buckets_of: BTreeMap<Objective, Vec<f64>>,
    /// What is exported besides what is usual for the kind.
    pub with: Vec<Metric>,
    /// What is left out of that.
    pub without: Vec<Metric>,
}

impl Default for ExporterOptions {
    fn default() -> Self {
        Self {
            kind: ExporterKind::Service,
            scrape: 15.0,
            window: 60.0,
            delay: 15.0,
            buckets: USUAL_BUCKETS.to_vec(),
            buckets_of: BTreeMap::new(),
            with: Vec::new(),
            without: Vec::new(),
        }
    }
}

impl ExporterOptions {
    /// For a caller that reads the tallies instead.
    pub(crate) fn unread() -> Self {
        Self {
            scrape: 1e12,
            buckets: Vec::new(),
            ..Self::default()
        }
    }

    pub(super) fn show<T>(&self, metric: Metric, value: Option<T>) -> Option<T> {
        let is_offered = self.kind.usual().contains(&metric) || self.with.contains(&metric);
        value.filter(|_| is_offered && !self.without.contains(&metric))
    }

    /// The bounds of the time's histogram, if it is exported.
    pub(super) fn bounds_of(&self, objective: Objective) -> Option<&[f64]> {
        let (metric, usual) = match objective {
            Objective::Wait => (Metric::Wait, WAIT_BUCKETS.as_slice()),
            Objective::FirstToken => (Metric::FirstToken, FIRST_TOKEN_BUCKETS.as_slice()),
            Objective::PerToken => (Metric::PerToken, PER_TOKEN_BUCKETS.as_slice()),
        };
        let given = self.buckets_of.get(&objective);
        self.show(metric, Some(given.map_or(usual, Vec::as_slice)))
    }
}
