//! The SlaAutoscaler controller: objects in, pools out, status back.
//!
//! Every instance watches the objects and declares their pools to the daemon, so that a follower
//! is ready to lead. The pools' own executors steer. Only the leader writes status and Events.

mod controller;
mod definition;
mod object;
mod roster;
mod search;
mod selector;
mod spec;
mod status;
#[cfg(test)]
mod tests;
mod writer;

pub(crate) use controller::{ProbeError, control, probe};
pub(crate) use definition::definition;
