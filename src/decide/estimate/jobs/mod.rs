//! Learns a pool of workers from what a broker counts: arrivals, completions and depth.

mod estimator;
mod pause;
mod plateau;
mod slots;
mod view;
mod waits;

pub(super) use estimator::JobsEstimator;
