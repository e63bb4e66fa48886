//! Pool settings and observations in, a decision with reasons out.

pub(crate) mod budget;
pub(crate) mod hosting;
pub(crate) mod steady;

mod cadence;
mod context;
mod controller;
mod decision;
mod limits;
mod live;
mod observation;
mod outlook;
mod part;
mod reason;
mod saved;
pub(crate) mod schedule;
mod settings;
mod views;

pub(crate) use context::*;
pub(crate) use controller::*;
pub(crate) use decision::*;
pub(crate) use observation::*;
pub(crate) use reason::*;
pub(crate) use settings::*;
pub(crate) use views::*;

#[cfg(test)]
mod tests;

/// A list with an item for each class or group. Most pools have one or two, and allocating such
/// lists at every tick would cost more than the work that is done with them.
type Few<T> = smallvec::SmallVec<[T; 2]>;
