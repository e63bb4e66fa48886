//! What was measured.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use super::PoolSettings;
use crate::units::Seconds;

/// Averages since the pool's previous observation. An absent or `null` value is unknown, never zero.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Observation {
    /// The end of the period observed. The daemon takes an absent time as now.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time: Option<Timestamp>,
    pub pool: String,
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
    /// The mean, without waiting.
    #[serde(deserialize_with = "seconds", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Seconds>)]
    pub service_time: Option<f64>,
    /// The mean, with waiting.
    #[serde(deserialize_with = "seconds", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Seconds>)]
    pub response_time: Option<f64>,
    /// The share answered within the SLA's time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attainment: Option<f64>,
    /// Requests waiting or being served.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub in_flight: Option<f64>,
    /// The response times' distribution, in rising order.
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
