//! What every layer speaks: units, settings, observations, decisions and their reasons.

mod context;
mod decision;
pub(crate) mod duration;
mod observation;
mod reason;
pub(crate) mod schedule;
mod settings;
pub(crate) mod units;
mod views;

pub(crate) use context::*;
pub(crate) use decision::*;
pub(crate) use observation::*;
pub(crate) use reason::*;
pub(crate) use settings::*;
pub(crate) use views::*;
