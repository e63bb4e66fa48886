//! Learns an LLM server: how tokens slow as the batch grows, and where it is full.

mod estimator;
mod pace;
mod times;
mod view;

pub(super) use estimator::TokensEstimator;
