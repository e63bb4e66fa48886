//! A decision, as executors receive it.

use std::sync::Arc;

use serde::Serialize;

use super::Setback;
use crate::model::{Decision, PoolSettings, ReasonCode};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Order {
    /// Rises with each of the pool's decisions, across restarts too.
    pub generation: u64,
    /// Rises with each change of leader. A receiver refuses one lower than it has seen.
    pub fencing: u64,
    pub decision: Arc<Decision>,
    /// The pool's decision before this one; after a restart or a failover, the last one stored.
    /// From it a new executor learns whose a count of zero is.
    pub previous: Option<Arc<Decision>>,
    /// The settings that the decision was made under.
    pub settings: Arc<PoolSettings>,
    /// The executors from whose count, as they found it, the decision has started.
    pub taken_over: Vec<String>,
    /// `None` from the daemon. Delivery sets it when it cuts out a group's part.
    pub group: Option<String>,
}

/// What webhooks and commands read.
#[derive(Serialize)]
struct Document<'a> {
    #[serde(flatten)]
    decision: &'a Decision,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<&'a str>,
    generation: u64,
    fencing: u64,
}

impl Order {
    /// The same order with a group's counts and classes in place of the pool's.
    pub(super) fn part(&self, group: &str) -> Option<Self> {
        let previous = self.previous.as_deref();
        Some(Self {
            decision: decision_of(group, &self.decision)?,
            previous: previous.and_then(|previous| decision_of(group, previous)),
            settings: Arc::new(settings_of(Some(group), &self.settings)),
            group: Some(group.to_owned()),
            ..self.clone()
        })
    }

    pub(super) fn to_json(&self) -> Result<Vec<u8>, Setback> {
        let document = Document {
            decision: &self.decision,
            group: self.group.as_deref(),
            generation: self.generation,
            fencing: self.fencing,
        };
        serde_json::to_vec(&document).map_err(|error| Setback::Unwritable(error.to_string()))
    }

    pub(super) fn is_paused(&self) -> bool {
        has_reason(&self.decision, ReasonCode::Paused)
    }
}

pub(super) fn has_reason(decision: &Decision, code: ReasonCode) -> bool {
    decision.reasons.iter().any(|reason| reason.code() == code)
}

fn decision_of(group: &str, whole: &Decision) -> Option<Arc<Decision>> {
    let own = whole.groups.iter().find(|own| own.name == group)?;
    let mut part = Decision {
        replicas: own.replicas,
        servers: own.servers,
        admission_limit: own.admission_limit,
        groups: vec![own.clone()],
        ..whole.clone()
    };
    let priority = &mut part.allocation.priority;
    priority.retain(|class| own.classes.contains(class));
    Some(Arc::new(part))
}

pub(super) fn settings_of(group: Option<&str>, pool: &PoolSettings) -> PoolSettings {
    let mut parts = pool.parts().into_iter();
    let part = parts.find(|(name, _)| name.as_deref() == group);
    part.map_or_else(|| pool.clone(), |(_, part)| part)
}
