//! A seeded simulator of a pool, one request at a time. Times are seconds from the start of a run.

mod agenda;
mod arrivals;
mod engine;
mod estimate;
mod goal;
mod judge;
mod pool;
mod priority;
mod real;
mod roster;
mod search;
mod service;
mod system;
mod tally;
mod traffic;
mod waiting;

#[cfg(test)]
mod tests;

pub(crate) use engine::Simulator;
pub(crate) use estimate::*;
pub(crate) use goal::{Goal, Measure};
pub(crate) use judge::{Attained, FEWEST_TO_JUDGE, Judge, JudgedWindow, SLICES};
pub(crate) use pool::{Reduction, SimulatedGroup, SimulatedPool, system};
pub(crate) use priority::PdpCounter;
pub(crate) use real::{
    Balancer, ExporterKind, ExporterOptions, Faults, Metric, ServiceTruth, Tokens,
};
pub(crate) use search::*;
pub(crate) use service::Service;
pub(crate) use system::*;
pub(crate) use tally::*;
pub(crate) use traffic::Traffic;

type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// Numbers for whatever depends on a pool's state. They never overlap those of the seed's traffic.
fn chance(seed: u64) -> Random {
    let mut chance: Random = rand::SeedableRng::seed_from_u64(seed);
    chance.jump();
    chance
}
