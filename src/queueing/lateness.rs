//! How waiting turns into missed deadlines, tabulated so that a tick can ask hundreds of times.

use super::{Service, Wait};

const POINTS: usize = 30;
/// The table starts at waits ten times the deadline, and each point is this much shorter in log.
const FIRST: f64 = 0.1;
const STEP: f64 = 0.35;

/// One class's service times against its deadline.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Lateness {
    within: f64,
    /// The share that is late with no wait at all.
    pub by_service: f64,
    /// The logarithm of the share of waiting requests that their wait makes late.
    by_waiting: [f32; POINTS],
}

impl Lateness {
    /// `unexplained` is a share that is always late although the distribution says otherwise.
    pub(crate) fn new(service: &Service, within: f64, unexplained: f64) -> Self {
        let point = |index: usize| {
            let rate = FIRST * (STEP * index as f64).exp() / within;
            service.late_by_waiting(within, rate).max(1e-30).ln() as f32
        };
        Self {
            within,
            by_service: (service.tail(within) + unexplained).min(1.0),
            by_waiting: std::array::from_fn(point),
        }
    }

    /// The share of all requests that are late only because they wait.
    pub(crate) fn by_wait(&self, wait: Wait) -> f64 {
        let waits = wait.rate * self.within / FIRST;
        if waits <= 1.0 {
            let (all, first) = (1.0 - self.by_service, f64::from(self.by_waiting[0]).exp());
            return wait.probability * (all + (first.min(all) - all) * waits.max(0.0));
        }
        let position = (waits.ln() / STEP).min(1e3);
        let index = (position as usize).min(POINTS - 2);
        let (before, after) = (
            f64::from(self.by_waiting[index]),
            f64::from(self.by_waiting[index + 1]),
        );
        wait.probability * (before + (after - before).min(0.0) * (position - index as f64)).exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_follows_the_formula() {
        for (cv, within) in [(1.0, 4.0), (0.4, 3.0), (2.0, 10.0)] {
            let service = Service::new(1.0, cv);
            let table = Lateness::new(&service, within, 0.0);
            for rate in [0.0, 0.01, 0.13, 0.7, 2.9, 55.0, 4_000.0] {
                let wait = Wait {
                    probability: 0.5,
                    rate,
                };
                let ratio = table.by_wait(wait) / wait.makes_late(&service, within);
                assert!((ratio - 1.0).abs() < 0.04, "cv {cv}, rate {rate}: {ratio}");
            }
        }
    }
}
