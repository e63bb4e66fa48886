//! The third step of a tick: from the estimate and the risk to the servers needed. It changes nothing.

mod for_limit;
mod for_slas;
mod need;

use super::estimate::Estimate;
use super::margin::Risk;
use crate::model::{PoolSettings, Reason};
use crate::steady::Sizer;
pub(super) use need::{Need, whole};

/// The search starts from `guess` servers, and `sizer` caches its own; neither changes the result.
pub(super) fn need(
    estimate: &Estimate,
    risk: &Risk,
    guess: f64,
    sizer: &mut Sizer,
    pool: &PoolSettings,
) -> (Need, Vec<Reason>) {
    let for_slas = for_slas::need(estimate, risk, guess);
    let (for_limit, reasons) = match pool.has_limit() {
        true => for_limit::need(estimate, sizer, pool),
        false => Default::default(),
    };
    match estimate.is_idle {
        true => (Need::default(), reasons),
        false => (within_bounds(for_slas.max(for_limit), estimate), reasons),
    }
}

/// Evidence beats the model.
fn within_bounds(mut need: Need, estimate: &Estimate) -> Need {
    let (bounds, concurrency) = (estimate.bounds, estimate.concurrency);
    // Just under, so that rounding cannot add a replica.
    let in_servers = |replicas: f64| replicas * concurrency * (1.0 - 1e-9);
    if estimate.lacks_capacity {
        return Need::default();
    }
    let survivable = need.with_forecast / (1.0 - bounds.headroom);
    need.with_margin = (need.with_margin.max(survivable)).max(in_servers(bounds.avoiding));
    need.with_backlog = need.with_backlog.max(need.with_margin);
    if let Some(ceiling) = bounds.ceiling {
        need = need.map(|servers| servers.min(in_servers(ceiling.max(1.0))));
    }
    need.with_backlog = need.with_backlog.max(in_servers(bounds.rescue));
    need
}
