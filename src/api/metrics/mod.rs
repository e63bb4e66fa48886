//! `/metrics`. Nothing is registered: each scrape is written from the daemon's status, so a removed
//! pool's series go with it, and an unknown value is absent.

mod daemon;
mod pools;

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use axum::http::StatusCode;
use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};
use serde::Serialize;

use super::AppState;

pub(super) const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";
/// What one pool with a class and an executor adds to a scrape.
const USUAL_POOL_BYTES: usize = 4 << 10;

pub(super) fn render(app: &AppState) -> prometheus::Result<String> {
    let pools = app.daemon.pools();
    // A text that grows by doubling leaves as much again behind.
    let mut scrape = Scrape {
        text: Ok(String::with_capacity(pools.len() * USUAL_POOL_BYTES)),
        spare: Vec::new(),
    };
    pools::write(&mut scrape, &pools, app.daemon.now());
    daemon::write(&mut scrape, app);
    scrape.text
}

/// Replies so far, by the route's pattern and the status.
#[derive(Default)]
pub(super) struct RequestCounts(Mutex<BTreeMap<(String, u16), u64>>);

impl RequestCounts {
    pub(super) fn count(&self, route: &str, status: StatusCode) {
        let key = (route.to_owned(), status.as_u16());
        *self.counts().entry(key).or_default() += 1;
    }

    fn counts(&self) -> MutexGuard<'_, BTreeMap<(String, u16), u64>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Scrape {
    text: prometheus::Result<String>,
    /// The samples of the metric before. The next mostly has the same labels, and takes them over.
    spare: Vec<Metric>,
}

impl Scrape {
    /// Writes one metric, unless it has no sample. A name that ends in `_total` is a counter's.
    fn metric(&mut self, name: &str, help: &str, fill: impl FnOnce(&mut Samples)) {
        let is_counter = name.ends_with("_total");
        let mut samples = Samples {
            is_counter,
            metrics: std::mem::take(&mut self.spare),
            filled: 0,
        };
        fill(&mut samples);
        let (Ok(text), 1..) = (&mut self.text, samples.filled) else {
            self.spare = samples.metrics;
            return;
        };
        samples.metrics.truncate(samples.filled);
        let mut family = MetricFamily::default();
        family.set_name(format!("provisiond_{name}"));
        family.set_help(help.to_owned());
        family.set_field_type(if is_counter {
            MetricType::COUNTER
        } else {
            MetricType::GAUGE
        });
        family.set_metric(samples.metrics);
        if let Err(error) = TextEncoder::new().encode_utf8(std::slice::from_ref(&family), text) {
            self.text = Err(error);
        }
        self.spare = family.take_metric();
    }

    /// A metric without labels.
    fn single(&mut self, name: &str, help: &str, value: impl Value) {
        self.metric(name, help, |samples| samples.add(&[], value));
    }
}

struct Samples {
    is_counter: bool,
    metrics: Vec<Metric>,
    filled: usize,
}

impl Samples {
    fn add(&mut self, labels: &[(&str, &str)], value: impl Value) {
        let Some(value) = value.number() else {
            return;
        };
        if self.filled == self.metrics.len() {
            self.metrics.push(Metric::default());
        }
        let metric = &mut self.metrics[self.filled];
        self.filled += 1;
        let mut pairs = metric.take_label();
        pairs.resize_with(labels.len(), LabelPair::default);
        for (pair, &(name, value)) in pairs.iter_mut().zip(labels) {
            if pair.name() != name {
                pair.set_name(name.to_owned());
            }
            if pair.value() != value {
                pair.set_value(value.to_owned());
            }
        }
        metric.set_label(pairs);
        if self.is_counter {
            let mut counter = Counter::default();
            counter.set_value(value);
            metric.set_counter(counter);
        } else {
            let mut gauge = Gauge::default();
            gauge.set_value(value);
            metric.set_gauge(gauge);
        }
    }
}

/// What a sample can be made from. `None` is unknown.
trait Value {
    fn number(self) -> Option<f64>;
}

macro_rules! numbers_are_values {
    ($($number:ty),*) => {$(
        impl Value for $number {
            fn number(self) -> Option<f64> {
                Some(self as f64).filter(|value| value.is_finite())
            }
        }
    )*};
}

numbers_are_values!(f64, u32, u64, i64, usize);

impl Value for bool {
    fn number(self) -> Option<f64> {
        Some(self.into())
    }
}

impl<T: Value> Value for Option<T> {
    fn number(self) -> Option<f64> {
        self?.number()
    }
}

/// A variant's name, as the JSON replies spell it.
fn label(variant: impl Serialize) -> String {
    let name = serde_json::json!(variant);
    name.as_str().unwrap_or_default().to_owned()
}
