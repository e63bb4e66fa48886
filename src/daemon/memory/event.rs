//! The calls to a pool's controller, and what a tick made of its decision.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;

use crate::daemon::clock::between;
use crate::daemon::status::{ExecutorHealth, SourceHealth};
use crate::decide::Controller;
use crate::model::units::HOUR;
use crate::model::{Context, Decision, Observation, ReasonCode};

/// A call to the controller. Repeating the calls since a checkpoint gives the same controller.
#[derive(Debug, Clone)]
pub(crate) enum Event {
    Observed {
        now: Timestamp,
        observation: Observation,
    },
    Decided {
        now: Timestamp,
        context: Context,
        tick: Tick,
    },
}

/// The result of a tick, as the leader published it.
#[derive(Debug, Clone)]
pub(crate) struct Tick {
    pub decision: Arc<Decision>,
    /// Rises with each decision.
    pub generation: u64,
    /// When the decision log last got an entry.
    pub logged_at: Timestamp,
    pub budget: Option<u32>,
    pub source: Arc<SourceHealth>,
    pub executors: Arc<[ExecutorHealth]>,
}

impl Event {
    pub(crate) fn repeat(&self, controller: &mut Controller) {
        match self {
            Self::Observed { now, observation } => {
                // The file may have lost a class since; the others are still worth learning.
                let mut observation = observation.clone();
                let pool = controller.settings();
                observation
                    .classes
                    .retain(|class, _| pool.class(class).is_some());
                observation
                    .groups
                    .retain(|name, _| pool.groups.iter().any(|group| group.name == *name));
                let _ = controller.observe(*now, &observation);
            }
            Self::Decided { now, context, .. } => drop(controller.decide(*now, context)),
        }
    }
}

impl Tick {
    /// Whether `decision` tells an operator something that this one did not.
    pub(crate) fn differs_from(&self, decision: &Decision) -> bool {
        fn notable(decision: &Decision) -> impl Iterator<Item = ReasonCode> {
            let codes = decision.reasons.iter().map(|reason| reason.code());
            codes.filter(|code| {
                code.is_warning() || matches!(code, ReasonCode::Pinned | ReasonCode::Paused)
            })
        }
        fn counts(decision: &Decision) -> impl Iterator<Item = u32> {
            decision
                .groups
                .iter()
                .map(|group| group.replicas)
                .chain([decision.replicas])
        }
        fn hosts(decision: &Decision) -> Option<&BTreeMap<String, u32>> {
            Some(&decision.placement.as_ref()?.hosts)
        }
        let before = &self.decision;
        before.apply != decision.apply
            || hosts(before) != hosts(decision)
            || counts(before).ne(counts(decision))
            || notable(before).ne(notable(decision))
    }

    /// A pool that holds still gets an entry every hour, to show that it was steered.
    pub(crate) fn is_log_due(&self, now: Timestamp) -> bool {
        between(self.logged_at, now).abs() >= HOUR
    }
}
