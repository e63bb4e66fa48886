//! Notices that a figure has moved for good, by Page's cumulative sums.

use crate::decide::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;

/// In standard deviations: what a sample must exceed to count, and the most that it can count for.
const SLACK: f64 = 1.25;
const STRONGEST: f64 = 4.0;
/// A large change is believed after about three independent samples.
const THRESHOLD: f64 = 6.5;

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) struct ShiftWatch {
    /// For a rise and for a fall: the evidence so far, and the mean of the residuals that gave it.
    runs: [(f64, Average); 2],
}

impl ShiftWatch {
    /// Returns the size of a shift, once there is one.
    pub(super) fn observe(&mut self, residual: f64, deviation: f64, weight: f64) -> Option<f64> {
        let score = (residual / deviation).clamp(-STRONGEST, STRONGEST);
        for ((evidence, mean), sign) in self.runs.iter_mut().zip([1.0, -1.0]) {
            *evidence += (sign * score - SLACK) * weight;
            // The first samples straddle the change.
            mean.fade(weight / 2.0);
            mean.add(residual, weight);
            if *evidence <= 0.0 || evidence.is_nan() {
                (*evidence, *mean) = Default::default();
            }
        }
        let shift = self.runs.iter().find(|run| run.0 > THRESHOLD)?.1.mean();
        *self = Self::default();
        shift
    }

    /// Whether a change may be under way.
    pub(super) fn is_suspicious(&self) -> bool {
        self.runs.iter().any(|run| run.0 > THRESHOLD / 2.0)
    }
}

stored_as!(ShiftWatch => stored::ShiftWatch { runs });
