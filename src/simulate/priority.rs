//! The order among classes under each discipline.

use super::{Discipline, SimulatedClass};

#[derive(Debug, Clone)]
pub(super) struct Priority {
    /// A higher rank goes first. Empty under FCFS.
    ranks: Vec<f64>,
    pdp: Option<Pdp>,
}

#[derive(Debug, Clone)]
struct Pdp {
    memory: f64,
    refresh: f64,
    decayed_at: f64,
    refreshed_at: f64,
    counters: Vec<PdpCounter>,
}

/// One class's outcomes under probability dependent priority.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct PdpCounter {
    met: f64,
    total: f64,
}

impl PdpCounter {
    /// Counts `total` more requests, of which `met` were in time.
    pub(crate) fn add(&mut self, met: f64, total: f64) {
        self.met += met;
        self.total += total;
    }

    /// Keeps this share of the weight. An idle class keeps its ratio, and never underflows.
    pub(crate) fn decay(&mut self, kept: f64) {
        if self.total > 1e-100 {
            self.met *= kept.max(1e-100);
            self.total *= kept.max(1e-100);
        }
    }

    /// The highest goes first: P = y - tau, in Hu, Wong, Iszlai and Litoiu (2009), section 4.2.
    pub(crate) fn rank(self, probability: f64) -> f64 {
        probability - self.met / self.total.max(f64::MIN_POSITIVE)
    }
}

/// Counters decay in steps, this many to a `memory`, which spares an exponential per request.
const DECAY_STEPS: f64 = 32.0;

impl Priority {
    pub(super) fn new(discipline: &Discipline, classes: &[SimulatedClass]) -> Self {
        let (ranks, pdp) = match *discipline {
            _ if classes.len() < 2 => (Vec::new(), None),
            Discipline::Fcfs => (Vec::new(), None),
            Discipline::Hol(ref order) => {
                let place = |class| order.iter().position(|listed| *listed == class);
                let rank = |class| -(place(class).unwrap_or(order.len()) as f64);
                ((0..classes.len()).map(rank).collect(), None)
            }
            Discipline::Pdp { memory, refresh } => (
                classes.iter().map(|class| class.probability).collect(),
                Some(Pdp {
                    memory,
                    refresh,
                    decayed_at: 0.0,
                    refreshed_at: 0.0,
                    counters: vec![PdpCounter::default(); classes.len()],
                }),
            ),
        };
        Self { ranks, pdp }
    }

    #[inline(always)]
    pub(super) fn rank(&self, class: usize) -> f64 {
        self.ranks.get(class).copied().unwrap_or(0.0)
    }

    /// Counts one request's outcome.
    #[inline(always)]
    pub(super) fn record(&mut self, now: f64, classes: &[SimulatedClass], class: usize, met: bool) {
        let Some(pdp) = &mut self.pdp else { return };
        let age = now - pdp.decayed_at;
        if age * DECAY_STEPS > pdp.memory {
            let kept = (-age / pdp.memory).exp();
            pdp.counters.iter_mut().for_each(|old| old.decay(kept));
            pdp.decayed_at = now;
        }
        let counter = &mut pdp.counters[class];
        counter.add(f64::from(met), 1.0);
        if pdp.refresh <= 0.0 {
            self.ranks[class] = counter.rank(classes[class].probability);
        } else if now - pdp.refreshed_at >= pdp.refresh {
            for ((rank, counter), class) in self.ranks.iter_mut().zip(&pdp.counters).zip(classes) {
                *rank = counter.rank(class.probability);
            }
            pdp.refreshed_at = now;
        }
    }
}
