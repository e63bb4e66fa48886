//! The first step of a tick: from observations to what is believed of the load, the service and
//! the replicas.

mod arrivals;
mod backlog;
mod class;
mod estimator;
mod evidence;
mod expected;
mod explain;
mod learn;
mod period;
mod replicas;
mod service_time;
mod slowdown;
mod snapshot;
mod spread;
mod tally;

pub(super) use estimator::Estimator;
pub(super) use expected::Expected;
pub(super) use period::Period;
pub(super) use replicas::{Influence, Replicas};
pub(super) use snapshot::Estimate;
pub(super) use tally::{Experience, Tally};
