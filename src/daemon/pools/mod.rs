//! Who exists: the registry of pools, and what each of them holds.

mod edits;
mod hastened;
mod hosts;
mod pool;
mod registry;
mod world;

pub(super) use edits::Edits;
pub(crate) use hastened::Hastened;
pub(super) use hosts::Hosts;
pub(super) use pool::{BudgetShare, Decided, Live, Pool, View, Views};
pub(super) use registry::{Difference, Registry};
pub(crate) use world::{Configured, World};
