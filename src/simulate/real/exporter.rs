//! A service as Prometheus shows it: counters that are scraped, and rates between two scrapes.

use std::collections::VecDeque;

#[cfg(test)]
use super::truth::read;
use crate::model::{Bucket, Measurement};

/// What every exporter has.
const USUAL: [Metric; 5] = [
    Metric::CompletionRate,
    Metric::ErrorRate,
    Metric::ResponseTime,
    Metric::ResponseHistogram,
    Metric::Ready,
];
/// The bounds that Prometheus's client libraries use unless told otherwise.
const USUAL_BUCKETS: [f64; 11] = [
    0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0,
];
/// Times that differ by less are the same scrape's.
const ROUNDING: f64 = 1e-6;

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
    /// The only one that is never late, because the platform reports it.
    Ready,
}

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(test, derive(serde::Deserialize), serde(default, deny_unknown_fields))]
pub(crate) struct ExporterOptions {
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
    /// What is exported besides [`USUAL`].
    pub with: Vec<Metric>,
    /// What is left out of that.
    pub without: Vec<Metric>,
}

impl Default for ExporterOptions {
    fn default() -> Self {
        Self {
            scrape: 15.0,
            window: 60.0,
            delay: 15.0,
            buckets: USUAL_BUCKETS.to_vec(),
            with: Vec::new(),
            without: Vec::new(),
        }
    }
}

impl ExporterOptions {
    fn show<T>(&self, metric: Metric, value: Option<T>) -> Option<T> {
        let is_offered = USUAL.contains(&metric) || self.with.contains(&metric);
        value.filter(|_| is_offered && !self.without.contains(&metric))
    }
}

/// One group's part of an observation.
#[derive(Debug, Clone, Default)]
pub(in crate::simulate) struct Exported {
    pub window: Option<f64>,
    pub cpu: Option<f64>,
    pub ready: Option<u32>,
    pub classes: Vec<Measurement>,
}

/// Totals since the start, but for the two gauges.
#[derive(Debug, Clone, Default)]
pub(super) struct ClassCounters {
    pub requests: f64,
    pub in_flight: f64,
    pub queued: f64,
    /// Summed over successes.
    pub service_seconds: f64,
    pub on_time: f64,
    replies: f64,
    errors: f64,
    reply_seconds: f64,
    /// The replies between each bound and the one before it.
    buckets: Vec<f64>,
}

#[derive(Debug, Clone)]
struct Scrape {
    time: f64,
    core_seconds: f64,
    classes: Vec<ClassCounters>,
}

#[derive(Debug, Clone)]
pub(super) struct Exporter {
    pub core_seconds: f64,
    pub classes: Vec<ClassCounters>,
    options: ExporterOptions,
    /// Those that a reading may still need, oldest first.
    scrapes: VecDeque<Scrape>,
}

impl Exporter {
    pub(super) fn new(options: &ExporterOptions, classes: usize) -> Self {
        debug_assert!(options.scrape > 0.0 && options.buckets.is_sorted());
        let counters = ClassCounters {
            buckets: vec![0.0; options.buckets.len()],
            ..ClassCounters::default()
        };
        Self {
            core_seconds: 0.0,
            classes: vec![counters; classes],
            options: ExporterOptions {
                window: options.window.max(options.scrape),
                ..options.clone()
            },
            scrapes: VecDeque::new(),
        }
    }

    pub(super) fn count_reply(&mut self, class: usize, seconds: f64, succeeded: bool) {
        let counters = &mut self.classes[class];
        counters.in_flight -= 1.0;
        counters.replies += 1.0;
        counters.errors += f64::from(!succeeded);
        counters.reply_seconds += seconds;
        let (bounds, mut bucket) = (self.options.buckets.as_slice(), 0);
        while bucket < bounds.len() && bounds[bucket] < seconds {
            bucket += 1;
        }
        if bucket < bounds.len() {
            counters.buckets[bucket] += 1.0;
        }
    }

    /// Gives the time of the next.
    pub(super) fn scrape(&mut self, time: f64) -> f64 {
        let options = &self.options;
        let oldest = time - options.delay - options.window - options.scrape - ROUNDING;
        while self.scrapes.pop_front_if(|old| old.time < oldest).is_some() {}
        self.scrapes.push_back(Scrape {
            time,
            core_seconds: self.core_seconds,
            classes: self.classes.clone(),
        });
        ((time / options.scrape).round() + 1.0) * options.scrape
    }

    /// Until two scrapes can be read, only `ready` is known.
    pub(super) fn read(&self, now: f64, ready: u32) -> Exported {
        let options = &self.options;
        let ready = options.show(Metric::Ready, Some(ready));
        let Some((first, last)) = self.span(now) else {
            return Exported {
                ready,
                ..Exported::default()
            };
        };
        let seconds = last.time - first.time;
        let cores = (last.core_seconds - first.core_seconds) / seconds;
        let measured = |(first, last)| self.measure(first, last, seconds);
        Exported {
            window: Some(seconds),
            cpu: options.show(Metric::Cpu, Some(cores)),
            ready,
            classes: first
                .classes
                .iter()
                .zip(&last.classes)
                .map(measured)
                .collect(),
        }
    }

    fn span(&self, now: f64) -> Option<(&Scrape, &Scrape)> {
        let readable = now - self.options.delay + ROUNDING;
        let last = self
            .scrapes
            .iter()
            .rfind(|scrape| scrape.time <= readable)?;
        let window = last.time - self.options.window - ROUNDING..last.time;
        let first = self
            .scrapes
            .iter()
            .find(|scrape| window.contains(&scrape.time))?;
        Some((first, last))
    }

    fn measure(&self, first: &ClassCounters, last: &ClassCounters, seconds: f64) -> Measurement {
        let options = &self.options;
        let (replies, errors) = (last.replies - first.replies, last.errors - first.errors);
        let rate = |metric, count: f64| options.show(metric, Some(count / seconds));
        let mean =
            |metric, sum: f64, count: f64| options.show(metric, (count > 0.0).then(|| sum / count));
        let mut within = 0.0;
        let bucket = |(index, bound): (usize, &f64)| {
            within += last.buckets[index] - first.buckets[index];
            Bucket {
                within: *bound,
                share: within / replies,
            }
        };
        let histogram =
            (replies > 0.0).then(|| options.buckets.iter().enumerate().map(bucket).collect());
        let service_seconds = last.service_seconds - first.service_seconds;
        Measurement {
            arrival_rate: rate(Metric::ArrivalRate, last.requests - first.requests),
            completion_rate: rate(Metric::CompletionRate, replies),
            error_rate: rate(Metric::ErrorRate, errors),
            service_time: mean(Metric::ServiceTime, service_seconds, replies - errors),
            response_time: mean(
                Metric::ResponseTime,
                last.reply_seconds - first.reply_seconds,
                replies,
            ),
            attainment: mean(Metric::Attainment, last.on_time - first.on_time, replies),
            in_flight: options.show(Metric::InFlight, Some(last.in_flight)),
            queued: options.show(Metric::Queued, Some(last.queued)),
            response_histogram: options.show(Metric::ResponseHistogram, histogram),
            ..Measurement::default()
        }
    }
}
