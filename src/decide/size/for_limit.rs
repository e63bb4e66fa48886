//! The servers that admission or session targets need.

use super::need::Need;
use crate::decide::estimate::Estimate;
use crate::model::{PoolSettings, Reason, ReasonCode};
use crate::steady::Sizer;

/// The paper's Algorithm 2, made exact, with its hedge widened for the forecast's errors: their
/// variance adds to that of the Poisson arrivals.
pub(super) fn need(
    estimate: &Estimate,
    sizer: &mut Sizer,
    pool: &PoolSettings,
) -> (Need, Vec<Reason>) {
    let now = f64::from(sizer.size(pool, &estimate.classes_now).servers);
    let size = sizer.size(pool, &estimate.classes_ahead);
    let mut reasons = sizer.reasons(pool, &estimate.classes_ahead, &size);
    // An SLA out of reach is explained elsewhere, from what was measured.
    reasons.retain(|reason| reason.code() != ReasonCode::SlaUnreachable);
    let (load, with_forecast) = (estimate.load_ahead(), f64::from(size.servers));
    let widening = (1.0 + 4.0 * load.spread.powi(2)).sqrt() - 1.0;
    let with_margin = with_forecast + ((with_forecast - load.mean).max(0.0) * widening).round();
    let need = Need {
        now,
        with_forecast,
        with_margin,
        with_backlog: with_margin,
        meanwhile: now,
    };
    (need, reasons)
}
