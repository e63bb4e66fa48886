//! What was decided.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Reason;

/// The size that a pool should have, and why.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Decision {
    pub time: Timestamp,
    pub pool: String,
    /// What the executor gets, starting replicas included.
    pub replicas: u32,
    /// s(t): the servers that the expected load needs.
    pub servers: u32,
    /// n(t): the most requests to hold at once; in a `sessions` pool, the most users.
    pub admission_limit: u32,
    /// False when the replica count must be left alone: the pool is paused, someone else stopped
    /// it, or nothing is known of it yet.
    pub apply: bool,
    pub allocation: Allocation,
    /// For a dedicated or mixed pool: each group's part of the totals above.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<GroupDecision>,
    pub breakdown: Breakdown,
    /// Where the replicas go, when hosts are configured.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub placement: Option<PoolPlacement>,
    pub reasons: Vec<Reason>,
}

/// The size of one configured group.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct GroupDecision {
    pub name: String,
    pub classes: Vec<String>,
    pub replicas: u32,
    pub servers: u32,
    pub admission_limit: u32,
}

/// Replicas by cause. The parts add up to `replicas`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct Breakdown {
    /// For the present load.
    pub load_now: i64,
    /// For the change expected within a start-up time.
    pub forecast: i64,
    /// For the forecast's errors.
    pub margin: i64,
    /// To drain waiting requests.
    pub backlog: i64,
    /// Kept from before: shrinking waits, and a pool without data holds.
    pub held: i64,
    /// Added or taken by bounds, floors, grants and overrides.
    pub limit: i64,
}

/// Advice on how the classes should share servers.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct Allocation {
    pub strategy: Strategy,
    /// The partition of the classes that needs the fewest servers under FCFS.
    pub groups: Vec<AllocationGroup>,
    /// Whether `groups` is proven best, and not only the best found.
    pub exact: bool,
    pub options: AllocationOptions,
    /// The classes in the order to serve them now, first first.
    pub priority: Vec<String>,
}

/// How the recommended groups divide the classes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Strategy {
    #[default]
    Shared,
    Dedicated,
    Mixed,
}

/// Classes that should share servers.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct AllocationGroup {
    pub classes: Vec<String>,
    pub servers: u32,
}

/// The servers that each way of sharing needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct AllocationOptions {
    pub shared: u32,
    pub dedicated: u32,
    pub best: u32,
    /// Shared with head-of-the-line priority; equal to `shared` until the simulator has answered.
    pub hol: u32,
    /// Shared with probability dependent priority; equal to `shared` until the simulator has answered.
    pub pdp: u32,
}

/// Where one pool's replicas go.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct PoolPlacement {
    /// Replicas by host, after the changes below.
    pub hosts: BTreeMap<String, u32>,
    /// Replicas to start in this decision, by host.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub start: BTreeMap<String, u32>,
    /// Replicas to stop in this decision, by host.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub stop: BTreeMap<String, u32>,
    /// Replicas to move in this decision, so that a host can sleep.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub migrations: Vec<ReplicaMove>,
    /// Replicas that fit on no host.
    pub unplaced: u32,
    /// The first 100 of the hosts that hold no replica of any pool.
    pub can_sleep: Vec<String>,
    pub can_sleep_count: usize,
}

/// One replica's move between hosts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct ReplicaMove {
    pub from: String,
    pub to: String,
}
