//! The answer to a what-if question. Times are seconds.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use crate::model::{Decision, Objective, Sla};

/// The decision for a steady load, with no forecast margin, and the figures behind it.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub(crate) struct Plan {
    #[serde(flatten)]
    pub decision: Decision,
    /// In busy servers.
    pub load: f64,
    pub classes: BTreeMap<String, PlannedClass>,
    /// Server counts around the answer, under FCFS; for a dedicated or mixed pool, each group's.
    pub table: Vec<PlanRow>,
    pub comparisons: Comparisons,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transient: Option<Transient>,
}

/// What was assumed of a class, and what it gets.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub(crate) struct PlannedClass {
    pub arrival_rate: f64,
    pub service_time: f64,
    pub service_cv: f64,
    pub sla: Option<Sla>,
    /// With the planned replicas: the share within the SLA's time, or without an SLA the share not delayed.
    pub attainment: f64,
    /// With so many servers that nothing waits.
    pub best_attainment: f64,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub objectives: BTreeMap<Objective, PlannedObjective>,
}

/// Another of a class's objectives.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
pub(crate) struct PlannedObjective {
    pub sla: Sla,
    /// With the planned replicas.
    pub attainment: f64,
}

/// What one number of servers delivers.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub(crate) struct PlanRow {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    pub servers: u32,
    /// The fewest that have this many servers.
    pub replicas: u32,
    /// By class.
    pub attainment: BTreeMap<String, f64>,
    /// The same for the other objectives, of the classes that have any.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub objectives: BTreeMap<String, BTreeMap<Objective, f64>>,
    pub delay_probability: f64,
    /// Null where the servers cannot carry the load.
    pub mean_delay: Option<f64>,
    /// With `admission` or `sessions`: the limit that goes with these servers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub admission_limit: Option<u32>,
    /// Under that limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blocking_probability: Option<f64>,
}

/// What other methods say. Each is present only where it applies.
#[derive(Debug, Clone, PartialEq, Default, Serialize, ToSchema)]
pub(crate) struct Comparisons {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heuristic: Option<HeuristicAllocation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hol: Option<SimulatedSize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pdp: Option<SimulatedSize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub qed: Option<SquareRootRule>,
}

/// Hu's angle rule for two classes, or graph rule for three, at loads up to 40.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub(crate) struct HeuristicAllocation {
    pub groups: Vec<Vec<String>>,
    pub servers: u32,
}

/// The simulator's search under one discipline.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub(crate) struct SimulatedSize {
    /// The best estimate.
    pub servers: u32,
    /// Fewer are shown to fail.
    pub at_least: u32,
    /// The fewest shown to be enough, if any were.
    pub at_most: Option<u32>,
    /// By class, at `servers`: the ends of the 95% confidence interval.
    #[schema(value_type = BTreeMap<String, Vec<f64>>)]
    pub attainment: BTreeMap<String, [f64; 2]>,
    pub requests: u64,
}

/// The QED rule for the delay probability alone.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
pub(crate) struct SquareRootRule {
    pub beta: f64,
    pub eta: f64,
    pub servers: u32,
    pub admission_limit: u32,
    /// What these hedges deliver in a very large pool.
    pub asymptotic_delay_probability: f64,
    /// What these servers and this limit deliver; null if there is no steady state.
    pub delay_probability: Option<f64>,
}

/// A `sessions` pool from a given state onwards.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub(crate) struct Transient {
    pub servers: u32,
    pub admission_limit: u32,
    /// False where the pool is too large or the time too long for the exact solution.
    pub exact: bool,
    pub points: Vec<TransientPoint>,
}

/// The means at one time after the start.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
pub(crate) struct TransientPoint {
    pub after: f64,
    pub users: f64,
    pub in_flight: f64,
    pub blocking_probability: f64,
    /// Of requests sent at that time.
    pub attainment: f64,
}

/// One row of a look-up table.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct LookupRow {
    pub arrival_rate: f64,
    pub within: f64,
    pub probability: f64,
    /// These three are absent where service times rule the SLA out.
    pub replicas: Option<u32>,
    pub servers: Option<u32>,
    pub admission_limit: Option<u32>,
    /// With `servers`, or else the best that can be reached.
    pub attainment: f64,
}
