//! Pool settings and observations in, a decision with reasons out.

mod cadence;
mod controller;
mod limits;
mod live;
mod outlook;
mod part;
mod saved;

pub(crate) use controller::*;

#[cfg(test)]
mod tests;

/// A list with an item for each class or group. Most pools have one or two, and allocating such
/// lists at every tick would cost more than the work that is done with them.
type Few<T> = smallvec::SmallVec<[T; 2]>;
