//! A fitted service, as the simulator and the report need it.

use super::evidence::{Evidence, Spell};
use super::fit::Fit;
use super::replica::Replica;
use crate::model::{ClassSettings, Dispatch, PoolSettings};
use crate::simulate::{Balancer, Faults, PATIENCE, Service, ServiceTruth};

/// A replica that shares its cores takes in this many times the requests that keep it busy.
const THREADS_FOR_EACH_SLOT: f64 = 10.0;

#[derive(Debug, Clone)]
pub(in crate::backtest) struct FittedService {
    /// For a request of average cost.
    pub(super) replica: Replica,
    /// For each class: what it costs in those, and the spread of its work.
    pub(super) classes: Vec<(f64, f64)>,
    /// Whether some class's spread is no more than the usual guess.
    pub is_spread_assumed: bool,
    /// Whether its work is the CPU time that was measured.
    pub is_compute_bound: bool,
    /// The highest rate on each replica at which the history stayed for long.
    pub highest_rate: f64,
    /// A mean response time near what the SLAs bear, and the rate on each replica that gives it.
    pub knee_time: f64,
    pub knee_rate: f64,
    timeout: f64,
    spells: Vec<Spell>,
    spell_length: f64,
}

impl FittedService {
    pub(super) fn new(fit: Fit, evidence: &Evidence, pool: &PoolSettings) -> Self {
        let replica = fit.replica;
        let time = replica.work + replica.io;
        let patience = |(class, cost): (&ClassSettings, &f64)| {
            PATIENCE
                * class
                    .sla
                    .map_or(0.0, |sla| sla.within)
                    .max(3.0 * cost * time)
        };
        let patience = pool.classes.iter().zip(&evidence.class_costs).map(patience);
        Self {
            replica,
            classes: evidence
                .class_costs
                .iter()
                .map(|cost| (*cost, 1.0))
                .collect(),
            is_spread_assumed: false,
            is_compute_bound: evidence.compute_time.is_some(),
            highest_rate: evidence.bins.last().map_or(0.0, |bin| bin.load.rate),
            knee_time: fit.knee_time,
            knee_rate: fit.knee_rate,
            timeout: patience.fold(0.0, f64::max),
            spells: evidence.spells.clone(),
            spell_length: evidence.spell_length,
        }
    }

    /// The mean response time with no load.
    pub(in crate::backtest) fn unloaded_time(&self) -> f64 {
        self.replica.work + self.replica.io
    }

    pub(in crate::backtest) fn cores(&self) -> f64 {
        self.replica.cores
    }

    /// The requests in a replica for each that computes, while none waits.
    pub(in crate::backtest) fn held_for_each_core(&self) -> f64 {
        self.unloaded_time() / self.replica.work
    }

    pub(in crate::backtest) fn dispatch(&self) -> Dispatch {
        match self.replica.balancer {
            Balancer::Shared => Dispatch::Shared,
            _ => Dispatch::Random,
        }
    }

    pub(in crate::backtest) fn work(&self, class: usize) -> Service {
        let (cost, cv) = self.classes[class];
        Service::with_cv(cost * self.replica.work, cv)
    }

    /// The length of a spell, and what multiplies the work in each.
    pub(in crate::backtest) fn costs(&self) -> (f64, impl ExactSizeIterator<Item = f64>) {
        (
            self.spell_length,
            self.spells.iter().map(|spell| spell.cost),
        )
    }

    /// For how long requests were slow, whatever the load.
    pub(in crate::backtest) fn incident_seconds(&self) -> f64 {
        let incidents = self.spells.iter().filter(|spell| spell.delay > 0.0);
        incidents.count() as f64 * self.spell_length
    }

    /// `time` is from the start of the history.
    pub(in crate::backtest) fn faults_at(&self, time: f64) -> Faults {
        let spell = self.spells[((time / self.spell_length) as usize).min(self.spells.len() - 1)];
        let cost = if self.is_compute_bound {
            1.0
        } else {
            spell.cost
        };
        Faults {
            slow_io: cost + spell.delay / self.replica.io,
            fail: spell.failing,
            ..Faults::default()
        }
    }

    /// The work is set apart from this, as it changes with time.
    pub(in crate::backtest) fn truth(&self, pool: &PoolSettings) -> ServiceTruth {
        let replica = &self.replica;
        let classes = pool.classes.iter().zip(&self.classes);
        let io_of = classes.map(|(class, (cost, _))| (class.name.clone(), cost * replica.io));
        ServiceTruth {
            io: replica.io,
            io_of: io_of.collect(),
            io_cv: self.classes.iter().map(|class| class.1).fold(1.0, f64::min),
            cores: replica.cores,
            threads: match replica.has_slots {
                true => replica.cores as u32,
                false => (THREADS_FOR_EACH_SLOT * replica.slots()).ceil() as u32,
            },
            balancer: replica.balancer,
            startup: pool.startup,
            timeout: Some(self.timeout),
            ..ServiceTruth::default()
        }
    }
}
