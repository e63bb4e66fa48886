//! The time scales of one pool's forecast.

use super::stored;
use crate::model::TimeSpan;
use crate::model::storable::stored_as;

/// The moving averages' memories, in units of `Timing::unit`.
pub(super) const MEMORIES: [f64; 6] = [1.0, 3.0, 9.0, 27.0, 81.0, 243.0];
/// A queue absorbs bursts that are shorter than this many service times.
const SPAN_IN_SERVICE_TIMES: f64 = 4.0;
/// A far forecast cannot tell moments apart that are nearer than one in so many of its distance.
const SPANS_IN_A_STARTUP: f64 = 8.0;
/// One slot of the history, in seconds.
const LONGEST_SPAN: f64 = 300.0;
/// The quickest average is mostly the latest sample, but need not be quicker than slow starts can use.
const UNIT_IN_INTERVALS: f64 = 0.67;
const UNITS_IN_A_STARTUP: f64 = 40.0;

/// In seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Timing {
    pub(super) interval: f64,
    pub(super) startup: f64,
    /// The length of time whose mean rate is forecast.
    pub(super) span: f64,
}

impl Timing {
    pub(crate) fn new(interval: TimeSpan, startup: TimeSpan, service_time: TimeSpan) -> Self {
        let [interval, startup, service_time] =
            [interval, startup, service_time].map(TimeSpan::as_seconds);
        let shortest = (2.0 * interval).max(startup / SPANS_IN_A_STARTUP);
        Self {
            interval,
            startup,
            span: (SPAN_IN_SERVICE_TIMES * service_time)
                .clamp(shortest, shortest.max(LONGEST_SPAN)),
        }
    }

    pub(super) fn unit(&self) -> f64 {
        (self.interval * UNIT_IN_INTERVALS).max(self.startup / UNITS_IN_A_STARTUP)
    }
}

stored_as!(Timing => stored::Timing { interval, startup, span });
