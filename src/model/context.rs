//! What the daemon knows at a tick, besides the observations.

use serde::{Deserialize, Serialize};

/// The default is a pool that is steered freely and whose decisions are carried out.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Context {
    /// An operator's override that has not expired.
    pub manual: Option<Manual>,
    /// An arbiter's grant that has not expired.
    pub grant: Option<u32>,
    /// The pool's share of the `[budget]`.
    pub budget: Option<u32>,
    /// Why values are unknown: one sentence each, which names the query.
    pub source_faults: Vec<String>,
    /// The latest word from each executor.
    pub outcomes: Vec<Outcome>,
    /// Nothing carries the decisions out, so `ready` is not expected to follow them.
    pub dry_run: bool,
}

/// An operator's override.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Manual {
    /// Run exactly this many replicas.
    Pin(u32),
    /// Keep deciding, but apply nothing.
    Pause,
}

impl Context {
    /// The counts that another left, and that this decision must start from.
    pub(crate) fn taken_over(&self) -> impl Iterator<Item = &Outcome> {
        let steers = !self.dry_run && self.manual != Some(Manual::Pause);
        let is_taken = move |own: &&Outcome| {
            let yields = matches!(own.result, Execution::Conflict(_));
            steers && own.is_as_found && own.requested.is_some() && !yields
        };
        self.outcomes.iter().filter(is_taken)
    }
}

/// What became of the last decision at one executor.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Outcome {
    /// The executor's name, for sentences.
    pub executor: String,
    /// The group that it steers; `None` for the whole pool.
    pub group: Option<String>,
    pub result: Execution,
    /// The replica count that the target is set to, where the executor can read it back.
    pub requested: Option<u32>,
    /// The replicas that serve, where the executor can read them back.
    pub ready: Option<u32>,
    /// The seconds since those were read.
    pub age: f64,
    /// The count is as the executor found it: it has not begun to steer, or leaves that to another.
    pub is_as_found: bool,
    pub progress: Progress,
}

/// What the platform knows of how replicas come up.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Progress {
    /// While replicas are replaced or started in turns: the seconds since the last turn began.
    pub rollout: Option<f64>,
    /// Why new replicas do not come up, in the platform's words.
    pub obstacle: Option<String>,
    /// The seconds that the present replicas usually took to become ready.
    pub startup: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Execution {
    /// The target took the decision, or was only read.
    #[default]
    Done,
    /// Every try failed; the text holds no secret.
    Failed(String),
    /// Something else writes the same count; the text says what is known of it.
    Conflict(String),
    /// Someone else set the count to zero, and the executor leaves it there.
    StoppedByOther,
}
