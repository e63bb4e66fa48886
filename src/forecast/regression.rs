//! Online least squares that forgets, and leans on a prior where the data say little.

use serde::{Deserialize, Serialize};

/// Keeps the normal equations, not their inverse: unlike recursive least squares, it cannot blow
/// up while a feature stays at zero, as all do on an empty night.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Regression {
    prior: Vec<f64>,
    /// How many samples the prior is worth.
    prior_weight: f64,
    non_negative: bool,
    /// Sums of feature times feature, row by row.
    products: Vec<f64>,
    /// Sums of feature times target.
    responses: Vec<f64>,
    weights: Vec<f64>,
}

impl Regression {
    pub(super) fn new(prior: &[f64], prior_weight: f64, non_negative: bool) -> Self {
        Self {
            prior: prior.to_vec(),
            prior_weight,
            non_negative,
            products: vec![0.0; prior.len() * prior.len()],
            responses: vec![0.0; prior.len()],
            weights: prior.to_vec(),
        }
    }

    pub(super) fn predict(&self, features: &[f32]) -> f64 {
        self.weights
            .iter()
            .zip(features)
            .map(|(weight, feature)| weight * f64::from(*feature))
            .sum()
    }

    /// Scales what was learnt by `kept`, and adds one sample.
    pub(super) fn learn(&mut self, features: &[f32], target: f64, weight: f64, kept: f64) {
        let rows = self.products.chunks_exact_mut(self.prior.len().max(1));
        for ((row, response), feature) in rows.zip(&mut self.responses).zip(features) {
            let weighted = weight * f64::from(*feature);
            *response = *response * kept + weighted * target;
            for (product, other) in row.iter_mut().zip(features) {
                *product = *product * kept + weighted * f64::from(*other);
            }
        }
        self.improve();
    }

    /// One Gauss-Seidel sweep. The solution moves little between samples, so one keeps up.
    fn improve(&mut self) {
        let rows = self.products.chunks_exact(self.prior.len().max(1));
        for (index, ((row, response), prior)) in
            rows.zip(&self.responses).zip(&self.prior).enumerate()
        {
            let explained: f64 = row.iter().zip(&self.weights).map(|(a, b)| a * b).sum();
            let (Some(weight), Some(own)) = (self.weights.get_mut(index), row.get(index)) else {
                return;
            };
            *weight += (response - explained + self.prior_weight * (prior - *weight))
                / (own + self.prior_weight);
            if self.non_negative {
                *weight = weight.max(0.0);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_a_known_plane_and_keeps_the_prior_for_a_silent_feature() {
        let mut fit = Regression::new(&[0.0, 0.0, 0.7], 1.0, false);
        for step in 0..5_000u16 {
            let (a, b) = (
                f32::from(step).sin(),
                f32::from(step).sin() + (0.3 * f32::from(step)).cos(),
            );
            fit.learn(&[a, b, 0.0], f64::from(2.0 * a - 0.5 * b), 1.0, 0.9999);
        }
        for (unit, expected) in [
            ([1.0, 0.0, 0.0], 2.0),
            ([0.0, 1.0, 0.0], -0.5),
            ([0.0, 0.0, 1.0], 0.7),
        ] {
            assert!((fit.predict(&unit) - expected).abs() < 0.01, "{unit:?}");
        }
    }
}
