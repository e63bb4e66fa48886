//! Learns what a replica can carry from latency against load per replica.

mod calibration;
mod change;
mod costs;
mod cpu;
mod estimator;
mod fit;
mod model;
mod points;
mod refit;
mod setbacks;
mod shift;
mod view;
mod warm_up;

pub(super) use estimator::CurveEstimator;
pub(super) use model::CurveModel;
pub(super) use setbacks::{Fared, Refutation};
