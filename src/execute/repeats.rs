//! Spares a receiver that cannot be read back from hearing the same thing at every tick.

use tokio::time::Instant;

use super::Order;
use crate::model::Scheduling;

pub(super) struct Repeats {
    /// Seconds after which an unchanged decision is sent again, which mends any drift.
    every: f64,
    taken: Option<(Gist, Instant)>,
}

/// The parts of an order that a receiver acts on.
#[derive(PartialEq)]
struct Gist {
    fencing: u64,
    counts: Vec<(u32, u32)>,
    priority: Vec<String>,
}

impl Gist {
    fn of(order: &Order) -> Self {
        let (decision, pool) = (&order.decision, &order.settings);
        // Without a target of its own, n(t) is advice that moves with every ripple of the load.
        let limits = pool.admission.is_some() || pool.sessions.is_some();
        let counts = |replicas, limit| (replicas, if limits { limit } else { 0 });
        let groups = decision.groups.iter();
        Self {
            fencing: order.fencing,
            counts: groups
                .map(|group| counts(group.replicas, group.admission_limit))
                .chain([counts(decision.replicas, decision.admission_limit)])
                .collect(),
            priority: match pool.scheduling {
                Scheduling::Fcfs => Vec::new(),
                Scheduling::Hol | Scheduling::Pdp => decision.allocation.priority.clone(),
            },
        }
    }
}

impl Repeats {
    pub(super) fn new(every: f64) -> Self {
        Self { every, taken: None }
    }

    /// Whether to send the order. From then until [`Repeats::taken`] the receiver's state is
    /// unknown, because an attempt that fails may still have had its effect.
    pub(super) fn begin(&mut self, order: &Order) -> bool {
        let is_known = self.taken.as_ref().is_some_and(|(gist, at)| {
            *gist == Gist::of(order) && at.elapsed().as_secs_f64() < self.every
        });
        if !is_known || !order.decision.apply {
            self.taken = None;
        }
        order.decision.apply && !is_known
    }

    pub(super) fn taken(&mut self, order: &Order) {
        self.taken = Some((Gist::of(order), Instant::now()));
    }
}
