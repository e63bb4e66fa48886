//! Queueing formulas. A load is an arrival rate times a mean service time: the mean number of
//! busy servers. Times are in any one unit.
//!
//! This module uses nothing else of the crate.

mod erlang;
mod mol;
mod numeric;
mod response;
mod search;
mod service;

pub(crate) use erlang::{erlang_b, erlang_c};
pub(crate) use mol::OfferedLoad;
pub(crate) use response::{Traffic, Wait};
pub(crate) use search::{MOST_SERVERS, fewest};
pub(crate) use service::Service;
