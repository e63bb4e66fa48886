//! What happened during a stretch of a run.

use std::ops::{Index, IndexMut};

use crate::model::Objective;

/// A figure for each objective.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct PerObjective([f64; Objective::ALL.len()]);

impl PerObjective {
    pub(super) fn all(value: f64) -> Self {
        Self::from_fn(|_| value)
    }

    pub(super) fn from_fn(value: impl FnMut(Objective) -> f64) -> Self {
        Self(Objective::ALL.map(value))
    }
}

impl Index<Objective> for PerObjective {
    type Output = f64;

    #[inline(always)]
    fn index(&self, objective: Objective) -> &f64 {
        &self.0[objective as usize]
    }
}

impl IndexMut<Objective> for PerObjective {
    #[inline(always)]
    fn index_mut(&mut self, objective: Objective) -> &mut f64 {
        &mut self.0[objective as usize]
    }
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Tally {
    pub seconds: f64,
    /// Busy servers, or a real service's cores in use, integrated over time.
    pub busy_seconds: f64,
    /// Requests waiting or being served, integrated over time.
    pub in_flight_seconds: f64,
    /// Places taken under the admission limit, at the end.
    pub admitted: u64,
    pub classes: Vec<ClassTally>,
}

/// Counts are floating point, so that they can be weighted.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct ClassTally {
    /// First tries; logons, where there are sessions.
    pub arrivals: f64,
    /// First tries that met the admission limit.
    pub refused: f64,
    /// Those of them that were requests, not logons. Each is a miss, whatever a later try gets.
    pub turned_away: f64,
    /// Admitted requests.
    pub requests: f64,
    /// Admitted requests that found no free server.
    pub delayed: f64,
    pub served: f64,
    /// Requests that timed out while waiting, and all that a real service failed.
    pub dropped: f64,
    /// Requests served within the SLA's time.
    pub within: f64,
    /// Served requests that met each other objective. A textbook pool has only the wait.
    pub met: PerObjective,
    /// Served or dropped requests whose service alone takes longer than the SLA's time.
    pub too_long: f64,
    /// Summed over served requests.
    pub service_seconds: f64,
    /// Summed over served requests.
    pub response_seconds: f64,
    /// Requests waiting or being served, at the end.
    pub in_flight: f64,
}

impl Tally {
    pub(crate) fn new(classes: usize) -> Self {
        Self {
            classes: vec![ClassTally::default(); classes],
            ..Self::default()
        }
    }

    /// All classes together.
    pub(crate) fn total(&self) -> ClassTally {
        let mut total = ClassTally::default();
        for class in &self.classes {
            let in_flight = total.in_flight + class.in_flight;
            total.extend(class);
            total.in_flight = in_flight;
        }
        total
    }

    /// Adds the stretch that follows this one.
    pub(crate) fn extend(&mut self, later: &Self) {
        self.seconds += later.seconds;
        self.busy_seconds += later.busy_seconds;
        self.in_flight_seconds += later.in_flight_seconds;
        self.admitted = later.admitted;
        for (class, later) in self.classes.iter_mut().zip(&later.classes) {
            class.extend(later);
        }
    }

    /// Hands this stretch over, without allocating, and begins the next.
    pub(super) fn move_into(&mut self, other: &mut Self) {
        let mut classes = std::mem::take(&mut other.classes);
        classes.clone_from(&self.classes);
        *other = Self { classes, ..*self };
        self.restart();
    }

    /// Begins the next stretch: what is in flight stays.
    pub(crate) fn restart(&mut self) {
        (self.seconds, self.busy_seconds, self.in_flight_seconds) = (0.0, 0.0, 0.0);
        for class in &mut self.classes {
            *class = ClassTally {
                in_flight: class.in_flight,
                ..ClassTally::default()
            };
        }
    }
}

impl ClassTally {
    /// Adds the stretch that follows this one.
    pub(crate) fn extend(&mut self, later: &Self) {
        self.arrivals += later.arrivals;
        self.refused += later.refused;
        self.turned_away += later.turned_away;
        self.requests += later.requests;
        self.delayed += later.delayed;
        self.served += later.served;
        self.dropped += later.dropped;
        self.within += later.within;
        self.met = PerObjective::from_fn(|objective| self.met[objective] + later.met[objective]);
        self.too_long += later.too_long;
        self.service_seconds += later.service_seconds;
        self.response_seconds += later.response_seconds;
        self.in_flight = later.in_flight;
    }

    /// Requests that were served or dropped.
    pub(crate) fn ended(&self) -> f64 {
        self.served + self.dropped
    }

    /// Requests that count towards an SLA.
    pub(crate) fn judged(&self) -> f64 {
        self.ended() + self.turned_away
    }

    /// Waiting, summed over served requests.
    pub(crate) fn delay_seconds(&self) -> f64 {
        (self.response_seconds - self.service_seconds).max(0.0)
    }

    pub(crate) fn attainment(&self) -> Option<f64> {
        share(self.within, self.judged())
    }

    pub(crate) fn attainment_of(&self, objective: Objective) -> Option<f64> {
        share(self.met[objective], self.ended())
    }

    /// The mean wait.
    pub(crate) fn delay(&self) -> Option<f64> {
        share(self.delay_seconds(), self.served)
    }

    #[allow(dead_code, reason = "for tests, and the papers' experiments")]
    pub(crate) fn delay_probability(&self) -> Option<f64> {
        share(self.delayed, self.requests)
    }

    pub(crate) fn blocking_probability(&self) -> Option<f64> {
        share(self.refused, self.arrivals)
    }

    pub(crate) fn service_time(&self) -> Option<f64> {
        share(self.service_seconds, self.served)
    }

    pub(crate) fn response_time(&self) -> Option<f64> {
        share(self.response_seconds, self.served)
    }
}

fn share(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}
