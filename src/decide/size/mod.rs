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
        false => (for_slas.max(for_limit), reasons),
    }
}
