//! How some requests fared against their SLA.

use crate::decide::stored::format_2 as stored;
use crate::model::Sla;
use crate::model::storable::stored_as;

/// What happened to some requests.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(in crate::decide) struct Tally {
    pub requests: f64,
    pub missed: f64,
    /// The misses that more servers would have cured.
    pub curable: f64,
    /// The curable misses that no margin would have prevented: a load far beyond any forecast, or
    /// replicas that were asked for and withheld.
    pub excused: f64,
    /// The requests times the logarithm of the share planned for them.
    pub planned: f64,
}

impl std::ops::Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            requests: self.requests + other.requests,
            missed: self.missed + other.missed,
            curable: self.curable + other.curable,
            excused: self.excused + other.excused,
            planned: self.planned + other.planned,
        }
    }
}

impl Tally {
    /// The misses left for queueing once the incurable ones are taken.
    pub(in crate::decide) fn room(&self, sla: &Sla) -> f64 {
        (1.0 - sla.probability) * self.requests - (self.missed - self.curable)
    }
}

/// What one observation says of one class's SLA.
#[derive(Debug, Clone, Copy)]
pub(in crate::decide) struct Experience {
    /// The share of requests that waiting may make late.
    pub room: f64,
    /// The measured share on time, and the same as counts.
    pub measured: Option<(f64, Tally)>,
    /// What provisiond's own count achieved or would have, where that can be told.
    pub own: Option<Tally>,
}

stored_as!(Tally => stored::Tally { requests, missed, curable, excused, planned });
