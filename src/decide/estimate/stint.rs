//! What the estimators for jobs and for tokens learn from.

use super::depth::Depths;
use super::period::Period;
use super::ready_log::Served;
use super::seen::Seen;
use crate::model::Few;

/// One observation of every class, and the replicas that served it.
pub(super) struct Stint<'a> {
    pub period: Period,
    pub served: Served,
    pub seen: Few<Seen<'a>>,
    pub depths: Few<Depths>,
    /// No more failed than usual. Failures take their own time, which is not the service's.
    pub is_sound: bool,
}

impl Stint<'_> {
    pub(super) fn ended(&self) -> f64 {
        self.seen.iter().map(|seen| seen.requests).sum()
    }
}
