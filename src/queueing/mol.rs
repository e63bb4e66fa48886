//! The modified offered load: what a pool without limits would hold under a changing arrival rate.

use super::numeric::mean_decay;

/// The mean occupancy of two stages in a row, each with unlimited room
/// (van Leeuwaarden et al., equations 24 and 25).
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct OfferedLoad {
    /// R1: requests in service.
    pub serving: f64,
    /// R2: requests that keep their place after service.
    pub holding: f64,
}

impl OfferedLoad {
    /// Where a constant arrival rate leads. A `hold_time` of 0 means no second stage.
    pub(crate) fn steady(arrival_rate: f64, service_time: f64, hold_time: f64) -> Self {
        Self {
            serving: arrival_rate * service_time,
            holding: arrival_rate * hold_time,
        }
    }

    /// The state after `elapsed` at a constant arrival rate. Exact for a step of any length.
    pub(crate) fn after(
        &self,
        elapsed: f64,
        arrival_rate: f64,
        service_time: f64,
        hold_time: f64,
    ) -> Self {
        let goal = Self::steady(arrival_rate, service_time, hold_time);
        let (excess, served) = (self.serving - goal.serving, elapsed / service_time);
        let holding = if hold_time > 0.0 {
            let held = elapsed / hold_time;
            let passed_on = served * (-served.min(held)).exp() * mean_decay((served - held).abs());
            goal.holding + (self.holding - goal.holding) * (-held).exp() + excess * passed_on
        } else {
            0.0
        };
        Self {
            serving: goal.serving + excess * (-served).exp(),
            holding: holding.max(0.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_step_equals_many_small_euler_steps() {
        for (service_time, hold_time) in [(1.0, 5.0), (2.0, 2.0), (4.0, 0.5)] {
            let (mut serving, mut holding) = (30.0, 7.0);
            let exact = OfferedLoad { serving, holding }.after(3.0, 10.0, service_time, hold_time);
            for _ in 0..30_000 {
                holding += 1e-4 * (serving / service_time - holding / hold_time);
                serving += 1e-4 * (10.0 - serving / service_time);
            }
            assert!((exact.serving - serving).abs() < 2e-3, "{exact:?}");
            assert!((exact.holding - holding).abs() < 2e-3, "{exact:?}");
        }
    }
}
