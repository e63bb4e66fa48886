//! Learns what a replica can carry from latency against load per replica.

mod calibration;
mod costs;
mod cpu;
mod estimator;
mod fit;
mod model;
mod points;
mod shift;
mod view;
mod warm_up;

pub(super) use estimator::{CurveEstimator, Outcome, Refutation};
pub(super) use model::CurveModel;
