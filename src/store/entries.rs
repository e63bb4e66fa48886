//! The entries of the decision log and the audit trail, and word of what was set aside.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::{Decision, Objective};

/// Entries, newest first.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Page<T> {
    pub items: Vec<T>,
    /// The `before` that gives the next page, if there is one.
    pub next: Option<u64>,
    /// How many of this page's entries are left out, as they cannot be read. They stay in the store.
    pub unreadable: usize,
}

/// Stored records of one pool that could not be read. The pool relearns what they held.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct SetAside {
    /// `null` for the hosts' counts of energy and migrations.
    pub pool: Option<String>,
    pub records: u64,
    /// When the latest was set aside.
    pub time: Timestamp,
    /// Why the latest could not be read.
    pub cause: String,
}

/// A decision in the log.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct LoggedDecision {
    /// Rises with time.
    pub id: u64,
    /// The fencing number of the leader that decided.
    pub fence: u64,
    #[serde(flatten)]
    pub decision: Decision,
}

/// Who changed what.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct AuditEntry {
    /// Rises with time.
    #[serde(default)]
    pub id: u64,
    pub time: Timestamp,
    pub actor: String,
    pub action: AuditAction,
    pub pool: Option<String>,
    pub class: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub objective: Option<Objective>,
    /// The SLA, objective, override or grant that was in force.
    pub before: Option<serde_json::Value>,
    /// The one that replaced it; for a reload, the pools that it touched.
    pub after: Option<serde_json::Value>,
}

/// The kind of a change. Later releases may add kinds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum AuditAction {
    SetSla,
    DeleteSla,
    SetObjective,
    DeleteObjective,
    SetOverride,
    DeleteOverride,
    SetGrant,
    DeleteGrant,
    Reload,
    Restore,
}
