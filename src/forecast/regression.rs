//! Online least squares that forgets, and leans on a prior where the data say little.

use std::ops::Range;

use super::stored;
use crate::model::storable::Storable;

/// The products that are kept for so many features: each pair once.
pub(super) const fn pairs(features: usize) -> usize {
    features * (features + 1) / 2
}

/// Keeps the normal equations, not their inverse: unlike recursive least squares, it cannot blow
/// up while a feature stays at zero, as all do on an empty night.
///
/// It is small and in one piece, because with thousands of pools each tick fetches it from memory.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Regression<const FEATURES: usize, const PAIRS: usize> {
    prior: [f64; FEATURES],
    /// How many samples the prior is worth.
    prior_weight: f64,
    non_negative: bool,
    /// Sums of feature times feature: the lower triangle, row by row.
    products: [f64; PAIRS],
    /// Sums of feature times target.
    responses: [f64; FEATURES],
    weights: [f64; FEATURES],
}

fn row(index: usize) -> Range<usize> {
    pairs(index)..pairs(index + 1)
}

impl<const FEATURES: usize, const PAIRS: usize> Regression<FEATURES, PAIRS> {
    pub(super) fn new(prior: [f64; FEATURES], prior_weight: f64, non_negative: bool) -> Self {
        const { assert!(PAIRS == pairs(FEATURES)) };
        Self {
            prior,
            prior_weight,
            non_negative,
            products: [0.0; PAIRS],
            responses: [0.0; FEATURES],
            weights: prior,
        }
    }

    pub(super) fn predict(&self, features: &[f32; FEATURES]) -> f64 {
        dot(&self.weights, &features.map(f64::from))
    }

    /// Scales what was learnt by `kept`, and adds one sample.
    pub(super) fn learn(
        &mut self,
        features: &[f32; FEATURES],
        target: f64,
        weight: f64,
        kept: f64,
    ) {
        let features = features.map(f64::from);
        self.fade(kept);
        for (index, feature) in features.iter().enumerate() {
            let weighted = weight * feature;
            self.responses[index] += weighted * target;
            for (product, other) in self.products[row(index)].iter_mut().zip(&features) {
                *product += weighted * other;
            }
        }
        self.improve();
    }

    /// A pass without branches, which lets the processor fetch all of the memory at once.
    pub(super) fn fade(&mut self, kept: f64) {
        for sum in self.products.iter_mut().chain(&mut self.responses) {
            *sum *= kept;
        }
    }

    /// One Gauss-Seidel sweep. The solution moves little between samples, so one keeps up.
    fn improve(&mut self) {
        let mut by_later_features = [0.0; FEATURES];
        for (index, weight) in self.weights.iter().enumerate() {
            for (sum, product) in by_later_features[..index]
                .iter_mut()
                .zip(&self.products[row(index)])
            {
                *sum += product * weight;
            }
        }
        for (index, by_later) in by_later_features.into_iter().enumerate() {
            let products = &self.products[row(index)];
            let explained = dot(products, &self.weights) + by_later;
            let weight = &mut self.weights[index];
            *weight += (self.responses[index] - explained
                + self.prior_weight * (self.prior[index] - *weight))
                / (products[index] + self.prior_weight);
            if self.non_negative {
                *weight = weight.max(0.0);
            }
        }
    }
}

fn dot(one: &[f64], other: &[f64]) -> f64 {
    one.iter().zip(other).map(|(a, b)| a * b).sum()
}

impl<const FEATURES: usize, const PAIRS: usize> Storable for Regression<FEATURES, PAIRS> {
    type Stored = stored::Regression<FEATURES, PAIRS>;

    fn store(&self) -> Self::Stored {
        let Self {
            prior,
            prior_weight,
            non_negative,
            products,
            responses,
            weights,
        } = *self;
        Self::Stored {
            prior,
            prior_weight,
            non_negative,
            products,
            responses,
            weights,
        }
    }

    fn restore(stored: Self::Stored) -> Self {
        let Self::Stored {
            prior,
            prior_weight,
            non_negative,
            products,
            responses,
            weights,
        } = stored;
        Self {
            prior,
            prior_weight,
            non_negative,
            products,
            responses,
            weights,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_a_known_plane_and_keeps_the_prior_for_a_silent_feature() {
        let mut fit = Regression::<3, 6>::new([0.0, 0.0, 0.7], 1.0, false);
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
