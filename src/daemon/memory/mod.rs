//! Everything that one pool remembers, and the journal's records from which it is rebuilt.
//!
//! A record is a tag byte and CBOR. A checkpoint ends with the controller's own saved bytes.

mod charts;
mod figure;

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use self::charts::Charts;
use super::clock::between;
use super::status::{ExecutorHealth, SourceHealth};
use crate::decide::Controller;
use crate::model::units::HOUR;
use crate::model::{Context, Decision, Observation, PoolSettings, ReasonCode};

const EVENT: u8 = b'e';
const CHECKPOINT: u8 = b'c';
const USUAL_EVENT_BYTES: usize = 1 << 10;
/// A class in a checkpoint. The charts take less.
const USUAL_CLASS_BYTES: usize = 32 << 10;

/// A call to the controller. Repeating the calls since a checkpoint gives the same controller.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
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
#[derive(Debug, Clone, Serialize, Deserialize)]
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

pub(crate) struct Memory {
    pub controller: Controller,
    pub(crate) past: Past,
}

/// What a checkpoint holds besides the controller.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Past {
    pub latest: Option<Tick>,
    #[serde(rename = "series")]
    pub charts: Charts,
    /// Whether the source's history has been learnt.
    pub is_warm: bool,
    /// The time of the earliest load that was learnt.
    pub learnt_since: Option<Timestamp>,
}

impl Past {
    pub(crate) fn note(&mut self, now: Timestamp, observation: &Observation) {
        if observation
            .classes
            .values()
            .any(|class| class.rate().is_some())
        {
            self.learnt_since
                .get_or_insert(observation.time.unwrap_or(now));
        }
    }
}

impl Memory {
    pub(crate) fn new(settings: PoolSettings) -> Self {
        Self {
            controller: Controller::new(settings),
            past: Past::default(),
        }
    }

    /// Adds the controller's latest decision to the charts.
    pub(crate) fn chart(&mut self, decision: &Decision) {
        let interval = self.controller.settings().interval;
        self.past.charts.record(
            interval,
            decision,
            &self.controller.state_without_predictions(),
        );
    }

    pub(crate) fn remember(&mut self, tick: Tick) {
        self.chart(&tick.decision);
        self.past.latest = Some(tick);
    }

    pub(crate) fn checkpoint(&self) -> Result<Vec<u8>, String> {
        let classes = self.controller.settings().classes.len();
        let record = encode(CHECKPOINT, &self.past, (classes + 1) * USUAL_CLASS_BYTES)?;
        Ok(self.controller.save(record))
    }

    /// Takes in a record of the journal, and says whether it was a checkpoint.
    pub(crate) fn replay(&mut self, record: &[u8]) -> Result<bool, String> {
        match record.split_first() {
            Some((&CHECKPOINT, mut rest)) => {
                let past = ciborium::from_reader(&mut rest).map_err(|error| error.to_string())?;
                let controller = Controller::restore(self.controller.settings().clone(), rest)?;
                *self = Self { controller, past };
                Ok(true)
            }
            Some((&EVENT, rest)) => {
                let event: Event =
                    ciborium::from_reader(rest).map_err(|error| error.to_string())?;
                event.repeat(&mut self.controller);
                match event {
                    Event::Observed { now, observation } => self.past.note(now, &observation),
                    Event::Decided { tick, .. } => self.remember(tick),
                }
                Ok(false)
            }
            _ => Err("it is of an unknown kind".to_owned()),
        }
    }
}

impl Event {
    pub(crate) fn encode(&self) -> Result<Vec<u8>, String> {
        encode(EVENT, self, USUAL_EVENT_BYTES)
    }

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

fn encode(tag: u8, value: &impl Serialize, capacity: usize) -> Result<Vec<u8>, String> {
    let mut record = Vec::with_capacity(capacity);
    record.push(tag);
    ciborium::into_writer(value, &mut record).map_err(|error| error.to_string())?;
    Ok(record)
}
