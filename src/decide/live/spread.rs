//! The spread of service times, learnt from the requests that are late without having waited.

use serde::{Deserialize, Serialize};

use crate::model::units::DAY;
use crate::queueing::Service;

/// Candidate spreads from 0.15 to 3.2, evenly spaced in their logarithm.
const CANDIDATES: usize = 18;
const LOWEST: f64 = 0.15;
const STEP: f64 = 0.18;
/// How far from 1, in logarithms, a spread is expected to lie.
const PRIOR_DEVIATION: f64 = 0.6;

/// The slow requests that old evidence is worth after the mean or the SLA has moved.
const HINT: f64 = 50.0;
/// In slow requests.
const MEMORY: f64 = 3000.0;

fn candidate(position: f64) -> f64 {
    LOWEST * (STEP * position).exp()
}

/// The share of service times beyond a threshold under each candidate spread.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Tails {
    /// The threshold in mean service times.
    ratio: f64,
    shares: [f64; CANDIDATES],
}

impl Tails {
    pub(super) fn new(mean: f64, threshold: f64) -> Self {
        let share = |index| Service::lognormal(mean, candidate(index as f64)).tail(threshold);
        Self {
            ratio: threshold / mean,
            shares: std::array::from_fn(share),
        }
    }
}

/// Compares the slow requests seen with those that each candidate expected. The sums stay valid
/// when the mean or the SLA changes, because each sample is judged by its own.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub(super) struct Spread {
    requests: f64,
    slow: f64,
    expected: [f64; CANDIDATES],
    /// Where in the tail the evidence lies, in mean service times.
    ratio: f64,
    unfitted_requests: f64,
    fit: Option<Fit>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Fit {
    pub cv: f64,
    /// The share that is slow beyond what any lognormal spread gives.
    pub unexplained: f64,
}

impl Spread {
    pub(super) fn fit(&self) -> Option<Fit> {
        self.fit
    }

    /// `slow_share` of `requests` took longer than the threshold of `tails`, waiting aside.
    pub(super) fn learn(&mut self, tails: &Tails, slow_share: f64, requests: f64, seconds: f64) {
        // Forget only as fast as evidence comes, and no faster than its precision allows.
        let memories = (slow_share.max(0.0) * requests / MEMORY)
            .min(seconds / 600.0)
            .max(seconds / (2.0 * DAY));
        let mut kept = (-memories).exp();
        // Real tails are not quite lognormal, so evidence from elsewhere in the tail is only a hint.
        if (tails.ratio / self.ratio).ln().abs() > 0.15 {
            self.ratio = tails.ratio;
            kept *= (HINT / self.slow.max(0.01 * self.requests)).min(1.0);
        }
        self.requests = self.requests * kept + requests;
        self.slow = self.slow * kept + slow_share * requests;
        for (expected, tail) in self.expected.iter_mut().zip(tails.shares) {
            *expected = *expected * kept + tail * requests;
        }
        self.unfitted_requests += requests;
        if self.unfitted_requests > 0.03 * self.requests {
            self.unfitted_requests = 0.0;
            self.fit = self.most_probable();
        }
    }

    /// The mode of the posterior: a Poisson count of slow requests, and a prior about 1.
    fn most_probable(&self) -> Option<Fit> {
        let slow = self.slow.max(0.0);
        let logs = self.expected.map(|expected| expected.max(1e-9).ln());
        // Past its peak the tail thins again; those spreads would fit by accident.
        let peak = (0..CANDIDATES).max_by(|a, b| logs[*a].total_cmp(&logs[*b]))?;
        let most = self.expected[peak];
        if most < 10.0 && slow < 10.0 {
            return None;
        }
        let score = |position: f64| {
            let index = (position as usize).min(CANDIDATES - 2);
            let log = logs[index] + (logs[index + 1] - logs[index]) * (position - index as f64);
            slow * log - log.exp() - 0.5 * (candidate(position).ln() / PRIOR_DEVIATION).powi(2)
        };
        let scored = (0..=peak * 20)
            .map(|step| step as f64 / 20.0)
            .map(|position| (position, score(position)));
        let (best, _) = scored.max_by(|a, b| a.1.total_cmp(&b.1))?;
        let unexplained = (slow - most - 2.0 * most.sqrt()).max(0.0) / self.requests;
        Some(Fit {
            cv: candidate(best),
            unexplained: (unexplained * 1e4).round() / 1e4,
        })
    }
}
