//! Pool settings and observations in, a decision with reasons out. `docs/method.md` explains the
//! method, and `group.rs` shows a tick from top to bottom.

mod admission;
mod allocation;
mod cadence;
mod controller;
mod estimate;
mod explain;
mod foresight;
mod govern;
mod group;
mod margin;
mod memory;
mod size;
mod stored;
mod views;

pub(crate) use controller::*;

#[cfg(test)]
mod tests;
