//! What has been learnt of a service, and how sure it is.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::settings::Dispatch;

/// A learnt figure, and the range that the evidence leaves open.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct LearntValue {
    pub value: f64,
    pub low: f64,
    /// `null` while nothing bounds it from above.
    pub high: Option<f64>,
}

impl LearntValue {
    /// A range spans this many standard errors on each side.
    pub(crate) const RANGE: f64 = 2.0;
}

/// What measurements say of one set of replicas. Times are seconds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct LearntService {
    /// `null` in a pool without groups.
    pub group: Option<String>,
    pub stage: LearningStage,
    /// Whether the pool is sized by these figures, and not by its `concurrency` and `dispatch`.
    pub in_use: bool,
    /// The independent samples that they rest on, each of a minute or more.
    pub samples: u32,
    /// Requests per second on each ready replica now.
    pub rate_per_replica: Option<f64>,
    /// The requests per second that one replica carries within the SLAs, in today's mixture. `low`
    /// has been seen to go well, and `high` to miss.
    pub capacity: Option<LearntValue>,
    /// The requests at once that keep one replica fully busy.
    pub concurrency: Option<LearntValue>,
    /// `random` where each replica has a queue of its own, under any balancer.
    pub dispatch: Option<Dispatch>,
    /// How evenly work is spread: the pool waits like queues with this many servers each.
    pub servers_per_queue: Option<LearntValue>,
    /// From asking for a replica until it is ready, with the quickest and slowest of the latest starts.
    pub startup: Option<LearntValue>,
    /// The work that a new replica then fails to do while it warms up, as a further delay.
    pub warm_up: f64,
    /// The time ahead that replicas are asked for.
    pub planned_startup: f64,
    /// When a request's cost last changed, as in a release.
    pub changed_at: Option<Timestamp>,
    pub classes: BTreeMap<String, LearntClass>,
    /// For a pool of jobs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub queue: Option<LearntQueue>,
    /// For an LLM server.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub batching: Option<LearntBatching>,
}

/// How workers take jobs from their queue.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct LearntQueue {
    /// The jobs that a replica holds for each that it works on: 1 without prefetch.
    pub prefetch: Option<f64>,
    /// More replicas than this were seen to get no more done.
    pub usable_replicas: Option<u32>,
    /// The work that a change of the count costs, as a pause of the whole pool. Rates over a
    /// window understate it.
    pub change_pause: f64,
}

/// How tokens slow as the batch grows. The largest batch is `concurrency`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct LearntBatching {
    /// For a request that is alone on a replica.
    pub token_time: LearntValue,
    /// What each further request in the batch adds to that.
    pub token_time_per_request: LearntValue,
    /// The mean batch now.
    pub batch: Option<f64>,
}

/// How far learning has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum LearningStage {
    /// No response time has been set against a count of replicas yet.
    Waiting,
    /// Response times have not been seen to rise, so a replica may carry more than is assumed.
    Exploring,
    /// They have, so the limit is measured.
    Known,
}

/// What one class's requests take.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct LearntClass {
    /// The mean response time with no load.
    pub service_time: LearntValue,
    /// The share of one replica that a request a second takes.
    pub cost: f64,
    /// For each request, where `cpu` is measured.
    pub cpu_seconds: Option<LearntValue>,
}

/// Latency against load per replica, for one set of replicas.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct LoadCurve {
    /// `null` in a pool without groups.
    pub group: Option<String>,
    /// Where the pool runs now, if that is known.
    pub now: Option<LoadPoint>,
    /// What was measured, by rising load, restated for what requests cost today.
    pub measured: Vec<LoadPoint>,
    /// What is expected at the present count of replicas, from no load to a little past the limit.
    pub fitted: Vec<LoadPoint>,
}

/// How the service does at one load.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct LoadPoint {
    /// Requests per second.
    pub rate_per_replica: f64,
    /// The mean of all classes, in seconds.
    pub response_time: f64,
    /// Each class's share within its SLA's time, where that is known.
    pub attainment: BTreeMap<String, f64>,
    /// For a measured point: the independent samples in it.
    pub samples: Option<f64>,
}
