//! What a pool remembers besides what its controller has learnt.

use jiff::Timestamp;

use super::charts::Charts;
use super::event::Tick;
use crate::model::Observation;

#[derive(Default)]
pub(crate) struct Past {
    pub latest: Option<Tick>,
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
