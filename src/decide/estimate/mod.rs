//! The first step of a tick: from observations to what is believed of the load, the service and
//! the replicas.

mod arrivals;
mod backlog;
mod bounds;
mod capacity;
mod class;
mod curve;
mod depth;
mod estimator;
mod evidence;
mod expected;
mod explain;
mod histogram;
mod jobs;
mod learn;
mod little;
mod losses;
mod outcome;
mod pace;
mod period;
mod ready_log;
mod replicas;
mod sample;
mod screen;
mod service_time;
mod slots;
mod slowdown;
mod snapshot;
mod spread;
mod startup;
mod symptoms;
mod tally;
mod tokens;
mod trouble;
mod view;
mod workload;

pub(super) use estimator::Estimator;
pub(super) use expected::Expected;
pub(super) use learn::GroupReading;
pub(super) use period::Period;
pub(super) use replicas::{Influence, Replicas};
pub(super) use snapshot::Estimate;
pub(super) use tally::{Experience, Tally};
