//! A seeded simulator of a pool, one request at a time. Times are seconds from the start of a run.

mod engine;
mod estimate;
mod fleet;
pub(crate) mod pool;
mod priority;
mod running;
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
pub(crate) use fleet::Fleet;
pub(crate) use pool::SimulatedPool;
pub(crate) use priority::PdpCounter;
pub(crate) use search::*;
pub(crate) use service::Service;
pub(crate) use system::*;
pub(crate) use tally::*;
pub(crate) use traffic::Traffic;

type Random = rand_xoshiro::Xoshiro256PlusPlus;
