//! Durable state.

mod entries;

pub(crate) use entries::*;
