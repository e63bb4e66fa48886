//! Replicas or VMs onto hosts, and the scores of a placement.
//!
//! Follows CloudSched, chapter 11 of *Optimized Cloud Resource Management and Scheduling* (2015).
//! Equation numbers are the chapter's.

mod bound;
mod fleet;
mod generate;
mod machines;
mod migrate;
mod policy;
mod request;
mod run;
mod score;
#[cfg(test)]
mod tests;

pub(crate) use fleet::{Ask, Fleet};
pub(crate) use generate::*;
pub(crate) use machines::*;
pub(crate) use migrate::drain;
pub(crate) use policy::{Policy, PolicyName};
pub(crate) use request::*;
pub(crate) use run::*;
pub(crate) use score::*;
