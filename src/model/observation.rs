//! What was measured.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use super::PoolSettings;
use crate::model::units::{DAY, Seconds};

/// Averages since the pool's previous observation. An absent or `null` value is unknown, never zero.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Observation {
    /// The end of the period observed. The daemon takes an absent time as now.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time: Option<Timestamp>,
    pub pool: String,
    /// The seconds that the averages span, where they overlap earlier observations.
    #[serde(
        default,
        deserialize_with = "seconds",
        skip_serializing_if = "Option::is_none"
    )]
    #[schema(value_type = Option<Seconds>)]
    pub window: Option<f64>,
    /// Cores in use by all of the pool's replicas.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cpu: Option<f64>,
    /// Replicas that are serving.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ready: Option<u32>,
    pub classes: BTreeMap<String, Measurement>,
    /// For a dedicated or mixed pool: what is known of each group.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub groups: BTreeMap<String, GroupObservation>,
}

/// One group of a dedicated or mixed pool.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct GroupObservation {
    /// Replicas that are serving.
    pub ready: Option<u32>,
}

/// One class's figures.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Measurement {
    /// Requests per second; logons per second in a `sessions` pool.
    pub arrival_rate: Option<f64>,
    /// Requests ended per second, failed ones included. It may stand in for `arrival_rate`, which
    /// it understates in overload.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub completion_rate: Option<f64>,
    /// Those of them that failed, timed out or were refused. Each misses the SLA.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error_rate: Option<f64>,
    /// The mean, without waiting.
    #[serde(deserialize_with = "seconds", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Seconds>)]
    pub service_time: Option<f64>,
    /// The mean of all replies, failed ones too, with waiting.
    #[serde(deserialize_with = "seconds", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Seconds>)]
    pub response_time: Option<f64>,
    /// The share that succeeded within the SLA's time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attainment: Option<f64>,
    /// Requests waiting or being served.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub in_flight: Option<f64>,
    /// The part of `in_flight` that has not begun.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub queued: Option<f64>,
    /// The distribution of all replies' times, in rising order.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub response_histogram: Option<Vec<Bucket>>,
}

/// One point of a cumulative distribution.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Bucket {
    /// Seconds.
    pub within: f64,
    /// The share of requests answered within that time.
    pub share: f64,
}

impl Measurement {
    /// The arrival rate, or what stands in for it.
    pub(crate) fn rate(&self) -> Option<f64> {
        self.arrival_rate.or(self.completion_rate)
    }

    /// Takes impossible values as unknown, and gives the names of their fields.
    pub(crate) fn plausible(&self) -> (Self, Vec<&'static str>) {
        let mut refused = Vec::new();
        let mut up_to = |field, value, highest| up_to(field, value, highest, &mut refused);
        // A time of zero is how some exporters say that nothing was served.
        let time = |seconds: Option<f64>| seconds.filter(|seconds| *seconds >= 1e-9);
        let mut plausible = Self {
            arrival_rate: up_to("arrival_rate", self.arrival_rate, 1e10),
            completion_rate: up_to("completion_rate", self.completion_rate, 1e10),
            error_rate: up_to("error_rate", self.error_rate, 1e10),
            service_time: time(up_to("service_time", self.service_time, 1e8)),
            response_time: time(up_to("response_time", self.response_time, 1e8)),
            // Two rates that are sampled apart can give a ratio just over 1.
            attainment: up_to("attainment", self.attainment, 1.01).map(|share| share.min(1.0)),
            in_flight: up_to("in_flight", self.in_flight, 1e12),
            queued: up_to("queued", self.queued, 1e12),
            response_histogram: None,
        };
        if let Some(buckets) = &self.response_histogram {
            let is_valid = |bucket: &Bucket| {
                (0.0..=1e8).contains(&bucket.within) && (0.0..=1.0).contains(&bucket.share)
            };
            if buckets.iter().all(is_valid)
                && buckets.is_sorted_by(|a, b| a.within < b.within && a.share <= b.share + 1e-9)
            {
                plausible.response_histogram = Some(buckets.clone());
            } else {
                refused.push("response_histogram");
            }
        }
        (plausible, refused)
    }
}

fn up_to(
    field: &'static str,
    value: Option<f64>,
    highest: f64,
    refused: &mut Vec<&'static str>,
) -> Option<f64> {
    let kept = value.filter(|value| (0.0..=highest).contains(value));
    if value.is_some() && kept.is_none() {
        refused.push(field);
    }
    kept
}

fn seconds<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
    Ok(Option::<Seconds>::deserialize(input)?.map(|seconds| seconds.0))
}

/// Why an observation was not used. Nothing of it was learnt.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{field}: {message}")]
pub(crate) struct Rejected {
    pub field: String,
    pub message: String,
}

impl Observation {
    /// `window` and `cpu`, with impossible values taken as unknown, and the names of those.
    pub(crate) fn plausible(&self) -> (Option<f64>, Option<f64>, Vec<&'static str>) {
        let mut refused = Vec::new();
        let window = up_to("window", self.window, DAY, &mut refused);
        let cpu = up_to("cpu", self.cpu, 1e9, &mut refused);
        (window.filter(|window| *window > 0.0), cpu, refused)
    }

    /// Checks that every name is one of the pool's.
    pub(crate) fn check_names(&self, pool: &PoolSettings) -> Result<(), Rejected> {
        let classes = pool.classes.iter().map(|class| class.name.as_str());
        let groups = pool.groups.iter().map(|group| group.name.as_str());
        check_known("classes", self.classes.keys(), classes, &pool.name)?;
        check_known("groups", self.groups.keys(), groups, &pool.name)
    }
}

fn check_known<'a>(
    kind: &str,
    mut given: impl Iterator<Item = &'a String>,
    known: impl Iterator<Item = &'a str> + Clone,
    pool: &str,
) -> Result<(), Rejected> {
    let Some(name) = given.find(|name| known.clone().all(|known| known != name.as_str())) else {
        return Ok(());
    };
    let known: Vec<_> = known.collect();
    Err(Rejected {
        field: format!("{kind}.{name}"),
        message: format!(
            "pool {pool:?} has no {name:?} among its {kind}, which are {known:?}; use one of those or add it to the configuration"
        ),
    })
}
