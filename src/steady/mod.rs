//! Sizing for a steady load, which `plan` and the controller share.
//!
//! Every function takes the settings of a pool without groups: see `PoolSettings::parts`.

mod advisor;
mod explain;
pub(crate) mod model;
mod open_limit;
pub(crate) mod question;
mod sizer;

#[cfg(test)]
mod tests;

pub(crate) use advisor::Advisor;
pub(crate) use model::{ClassLoad, Load};
pub(crate) use question::{Answer, Question};
pub(crate) use sizer::{Size, Sizer};
