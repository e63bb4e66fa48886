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
/// A window's mean is half of it old, and comes a scrape late, which is about a quarter of it.
const LAG_IN_WINDOWS: f64 = 0.75;
/// Measured times wander by less than this factor.
const ALIKE: f64 = 1.25;

/// In seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Timing {
    pub(super) interval: f64,
    pub(super) startup: f64,
    /// The length of time whose mean rate is forecast.
    pub(super) span: f64,
    /// What the samples are averages over, where they overlap.
    window: Option<f64>,
}

impl Timing {
    pub(crate) fn new(interval: TimeSpan, startup: TimeSpan, service_time: TimeSpan) -> Self {
        let [interval, startup, service_time] =
            [interval, startup, service_time].map(TimeSpan::as_seconds);
        let shortest = (2.0 * interval).max(startup / SPANS_IN_A_STARTUP);
        Self {
            interval,
            startup,
            window: None,
            span: (SPAN_IN_SERVICE_TIMES * service_time)
                .clamp(shortest, shortest.max(LONGEST_SPAN)),
        }
    }

    /// For samples that are averages over a sliding window.
    pub(crate) fn seen_through(self, window: Option<TimeSpan>) -> Self {
        Self {
            window: window.map(TimeSpan::as_seconds),
            ..self
        }
    }

    /// How much later than the traffic the samples show it.
    pub(super) fn lag(&self) -> f64 {
        self.window
            .map_or(0.0, |window| LAG_IN_WINDOWS * window - self.interval / 2.0)
            .max(0.0)
    }

    /// The share of Poisson's variance that is left in the mean of a span's samples.
    pub(super) fn noise_left(&self) -> f64 {
        let window = self.window.unwrap_or(0.0);
        let (longer, shorter) = (self.span.max(window), self.span.min(window));
        self.span * (longer - shorter / 3.0) / (longer * longer)
    }

    /// Whether a forecast for one serves for the other.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let is_near = |a: f64, b: f64| a <= ALIKE * b && b <= ALIKE * a;
        (self.interval, self.startup) == (other.interval, other.startup)
            && is_near(self.span, other.span)
            && is_near(self.lag(), other.lag())
    }

    /// From a forecast until it can be scored, at the furthest horizon.
    pub(super) fn reach(&self) -> f64 {
        self.lag() + self.startup + self.span
    }

    pub(super) fn unit(&self) -> f64 {
        (self.interval * UNIT_IN_INTERVALS).max(self.startup / UNITS_IN_A_STARTUP)
    }
}

stored_as!(Timing => stored::Timing { interval, startup, span, window });
