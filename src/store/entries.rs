//! The entries of the decision log and the audit trail.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::Decision;

/// Entries, newest first.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Page<T> {
    pub items: Vec<T>,
    /// The `before` that gives the next page, if there is one.
    pub next: Option<u64>,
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
    /// The SLA, override or grant that was in force.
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
    SetOverride,
    DeleteOverride,
    SetGrant,
    DeleteGrant,
    Reload,
    Restore,
}
