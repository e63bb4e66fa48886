//! The service that a history shows, in a form that can be simulated.
//!
//! It shares nothing with the controller's own learning, which then has to find this service out as
//! it would a real one.

mod batching;
mod evidence;
mod fit;
mod fitted;
mod replica;
mod spread;

#[cfg(test)]
mod tests;

use std::ops::Range;

pub(super) use batching::FittedBatching;
pub(super) use fitted::FittedService;

use crate::import::trace::Trace;
use crate::model::{PoolSettings, Scheduling, Workload};
use evidence::Evidence;

/// Of the services that fit a history equally well, the one that carries least, and the one that
/// carries most.
pub(super) struct Fits {
    pub cautious: FittedService,
    pub hopeful: FittedService,
}

/// `None` without enough steps that have both a response time and a count of replicas, and for
/// the kinds of pool that only the textbook simulator has.
pub(super) fn from_history(
    pool: &PoolSettings,
    trace: &Trace,
    rows: &Range<usize>,
    service_cv: Option<f64>,
) -> Option<Fits> {
    let is_plain = pool.groups.is_empty()
        && !pool.has_limit()
        && pool.scheduling == Scheduling::Fcfs
        && pool.workload() == Workload::Requests;
    let mut evidence = Evidence::gather(trace, rows).filter(|_| is_plain)?;
    let mut ends = fit::ends(&evidence, pool)?;
    if evidence.find_releases(|load| ends[0].replica.response_time(load)) {
        ends = fit::ends(&evidence, pool)?;
    }
    let [least, most] = ends;
    let complete = |fit| {
        let mut service = FittedService::new(fit, &evidence, pool);
        spread::calibrate(&mut service, &evidence, trace, pool, service_cv);
        service
    };
    let (cautious, hopeful) = rayon::join(|| complete(least), || complete(most));
    Some(Fits { cautious, hopeful })
}
