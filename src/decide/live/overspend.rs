//! The distribution of what recent windows spent for each unit planned, in logarithms.

use serde::{Deserialize, Serialize};

use crate::knob;

const BINS: usize = 192;
const LOWEST: f64 = -4.0;
const WIDTH: f64 = 0.0625;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Overspend {
    /// In window lengths.
    bins: Vec<f32>,
}

impl Default for Overspend {
    /// Two imagined windows that spent from one to three times the plan.
    fn default() -> Self {
        let imagined = |bin| {
            if (0.0..1.0).contains(&centre(bin)) {
                2.0 * WIDTH as f32
            } else {
                0.0
            }
        };
        Self {
            bins: (0..BINS).map(imagined).collect(),
        }
    }
}

fn centre(bin: usize) -> f64 {
    LOWEST + (bin as f64 + 0.5) * WIDTH
}

impl Overspend {
    pub(super) fn learn(&mut self, log_spent: f64, windows: f64) {
        let kept = (-windows / knob!("omem", 240.0)).exp() as f32;
        let own = (((log_spent - LOWEST) / WIDTH) as usize).min(BINS - 1);
        for (bin, weight) in self.bins.iter_mut().enumerate() {
            *weight = if *weight < 1e-12 { 0.0 } else { *weight * kept };
            if bin == own {
                *weight += windows as f32;
            }
        }
    }

    /// The window lengths remembered.
    pub(super) fn windows(&self) -> f64 {
        self.bins.iter().map(|weight| f64::from(*weight)).sum()
    }

    /// The value that `share` of the windows exceed, and the scale of the tail.
    ///
    /// A week has too few bad windows to read a far quantile off, so an exponential tail is fitted
    /// to the worst of them (Hill's estimator).
    pub(super) fn exceeded_by(&self, share: f64) -> (f64, f64) {
        let tail_share = knob!("tail", 0.12).max(share);
        let tail = tail_share * self.windows();
        let (mut above, mut threshold) = (0.0, LOWEST);
        for (bin, weight) in self
            .bins
            .iter()
            .map(|weight| f64::from(*weight))
            .enumerate()
            .rev()
        {
            if above + weight >= tail && weight > 0.0 {
                threshold = centre(bin) + WIDTH * (0.5 - (tail - above) / weight);
                break;
            }
            above += weight;
        }
        let excess = |(bin, weight): (usize, &f32)| {
            f64::from(*weight) * (centre(bin) - threshold).clamp(0.0, knob!("wins", 2.0))
        };
        let scale =
            (self.bins.iter().enumerate().map(excess).sum::<f64>() / tail.max(1e-9)).max(WIDTH);
        (threshold + scale * (tail_share / share).ln(), scale)
    }
}
