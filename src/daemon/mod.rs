//! The clock, the loop, leadership, reload and shutdown.
//!
//! A `Supervisor` replays the store's journal into the pools. While this instance has the lease,
//! a `Term` runs one `Ticker` for each pool and writes that journal. Servers see only a [`Handle`].

mod advisor;
mod budget;
mod clock;
mod figure;
mod handle;
mod health;
mod hosts;
mod journal;
mod leadership;
pub(crate) mod logging;
mod memory;
mod pool;
mod push;
mod reload;
mod replay;
mod series;
mod settings;
mod shared;
mod start;
mod status;
mod supervisor;
mod term;
#[cfg(test)]
mod tests;
mod ticker;
mod warm_up;
mod world;

pub(crate) use crate::store::{AuditAction, AuditEntry, LoggedDecision, Page};
pub(crate) use clock::Clock;
pub(crate) use handle::*;
pub(crate) use memory::Memory;
pub(crate) use start::Daemon;
pub(crate) use status::*;
pub(crate) use world::{Configured, World};
