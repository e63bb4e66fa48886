//! Distributions of service time.

use std::f64::consts::SQRT_2;
use std::sync::Arc;

use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};
use statrs::function::erf::erfc;

use super::Random;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Service {
    mean: f64,
    shape: Shape,
}

/// A distribution whose mean is 1.
#[derive(Debug, Clone, PartialEq)]
enum Shape {
    Constant,
    Exponential,
    /// `sigma` is the standard deviation of the logarithm.
    Lognormal {
        sigma: f64,
    },
    /// Equally likely values, in rising order.
    Empirical(Arc<[f64]>),
}

impl Service {
    #[allow(dead_code, reason = "for tests, and the papers' experiments")]
    pub(crate) fn exponential(mean: f64) -> Self {
        Self::with_cv(mean, 1.0)
    }

    /// Constant when `cv`, the standard deviation over the mean, is 0; exponential when it is 1;
    /// otherwise lognormal.
    pub(crate) fn with_cv(mean: f64, cv: f64) -> Self {
        let shape = if cv == 1.0 {
            Shape::Exponential
        } else if cv > 0.0 {
            let sigma = (cv * cv).ln_1p().sqrt();
            Shape::Lognormal { sigma }
        } else {
            Shape::Constant
        };
        Self { mean, shape }
    }

    /// Draws from measured durations. `None` unless their mean is above zero.
    pub(crate) fn empirical(durations: &[f64]) -> Option<Self> {
        let usable = |duration: &f64| duration.is_finite() && *duration >= 0.0;
        let mut values: Vec<f64> = durations.iter().copied().filter(usable).collect();
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        values.sort_by(f64::total_cmp);
        (mean > 0.0 && mean.is_finite()).then(|| Self {
            mean,
            shape: Shape::Empirical(values.iter().map(|value| value / mean).collect()),
        })
    }

    /// The same shape around another mean.
    pub(crate) fn with_mean(&self, mean: f64) -> Self {
        Self {
            mean,
            shape: self.shape.clone(),
        }
    }

    pub(crate) fn mean(&self) -> f64 {
        self.mean
    }

    /// The attainment of a pool in which nobody waits.
    pub(crate) fn share_within(&self, seconds: f64) -> f64 {
        let means = seconds / self.mean;
        match &self.shape {
            _ if means == f64::INFINITY => 1.0,
            Shape::Constant => f64::from(means >= 1.0),
            Shape::Exponential => -(-means).exp_m1(),
            Shape::Lognormal { sigma } => 0.5 * erfc(-(means.ln() / sigma + sigma / 2.0) / SQRT_2),
            Shape::Empirical(values) => {
                values.partition_point(|value| *value <= means) as f64 / values.len() as f64
            }
        }
    }

    #[inline(always)]
    pub(super) fn draw(&self, random: &mut Random) -> f64 {
        self.mean
            * match &self.shape {
                Shape::Constant => 1.0,
                Shape::Exponential => random.sample(Exp1),
                Shape::Lognormal { sigma } => {
                    let normal: f64 = random.sample(StandardNormal);
                    (sigma * (normal - sigma / 2.0)).exp()
                }
                Shape::Empirical(values) => values[random.random_range(0..values.len())],
            }
    }
}
