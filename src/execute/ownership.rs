//! Tells the replica counts that this executor set from those that someone else did.

use tokio::time::Instant;

use super::Order;
use super::order::has_reason;
use crate::model::{Execution, ReasonCode};

#[derive(Default)]
pub(super) struct Ownership {
    /// The leadership under which the rest was learnt.
    fencing: Option<u64>,
    /// Whether a zero would be someone else's, if it were the first count seen.
    first_zero_is_foreign: bool,
    /// The count last seen, and those written since. A write that timed out may have landed.
    expected: Vec<u32>,
    stopped: bool,
    /// Kept for a while, so that the decisions and the alerts that follow see it.
    conflict: Option<(String, Instant)>,
}

impl Ownership {
    /// Call before anything that can fail: only a leader's first order tells of the time before it.
    pub(super) fn begin(&mut self, order: &Order) {
        if self.fencing != Some(order.fencing) {
            *self = Self {
                fencing: Some(order.fencing),
                first_zero_is_foreign: first_zero_is_foreign(order),
                ..Self::default()
            };
        }
    }

    /// The target has lost its state, as HAProxy does at a reload.
    pub(super) fn forget(&mut self) {
        self.expected.clear();
    }

    /// Takes note of the count that the target has. Returns the count to write, if any.
    pub(super) fn see(&mut self, order: &Order, found: u32) -> Option<u32> {
        let is_foreign = match self.expected.is_empty() {
            true => found == 0 && self.first_zero_is_foreign,
            false => !self.expected.contains(&found),
        };
        if is_foreign && found > 0 && !self.stopped && order.decision.apply {
            let ours = self.expected.last().copied().unwrap_or_default();
            let text =
                format!("the count was changed from {ours} to {found}, and not by provisiond");
            self.conflict = Some((text, Instant::now()));
        }
        let is_over =
            |(_, at): &mut (_, Instant)| at.elapsed().as_secs_f64() > order.settings.stale_after;
        self.conflict.take_if(is_over);
        self.stopped = found == 0 && (self.stopped || is_foreign);
        self.expected = vec![found];
        (order.decision.apply && !self.stopped).then_some(order.decision.replicas)
    }

    /// Whether the count differs from the one last seen or written.
    pub(super) fn would_be_surprised(&self, found: u32) -> bool {
        !self.expected.is_empty() && self.expected != [found]
    }

    /// Another steers. A zero that is there when it stops is theirs, unless it was ours all along.
    pub(super) fn stand_by(&mut self, found: u32) {
        let was_ours = match self.expected.is_empty() {
            true => !self.first_zero_is_foreign,
            false => self.expected.contains(&0) && !self.stopped,
        };
        *self = Self {
            fencing: self.fencing,
            first_zero_is_foreign: found > 0 || !was_ours,
            ..Self::default()
        };
    }

    pub(super) fn writing(&mut self, count: u32) {
        self.expected.push(count);
    }

    pub(super) fn wrote(&mut self, count: u32) {
        self.expected = vec![count];
    }

    pub(super) fn verdict(&self) -> Execution {
        match &self.conflict {
            _ if self.stopped => Execution::StoppedByOther,
            Some((text, _)) => Execution::Conflict(text.clone()),
            None => Execution::Done,
        }
    }
}

fn first_zero_is_foreign(order: &Order) -> bool {
    let may_idle = order.settings.min_replicas == 0;
    match order.previous.as_deref() {
        Some(last) if has_reason(last, ReasonCode::StoppedByOther) => true,
        // If it failed, the pool may be at a zero of ours from which it could not be woken.
        Some(last) if last.apply && !has_reason(last, ReasonCode::ExecutorFailed) => {
            last.replicas > 0
        }
        _ => !may_idle,
    }
}
