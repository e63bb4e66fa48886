//! When a pool ticks.

use std::time::Duration;

use tokio::time::Instant;

/// The times in an interval at which pools tick. Those that share one find the processor's caches
/// warm, and share a write to the store.
const SLOTS: f64 = 120.0;
/// The time between two pools' first ticks: about what a tick costs, queries and storage included.
const FIRST_TICKS_APART: Duration = Duration::from_micros(500);

pub(crate) struct Timetable {
    pub(super) first: Instant,
    /// The start of the regular ticks.
    second: Instant,
    interval: Duration,
}

impl Timetable {
    /// First ticks come soon; later ones are spread evenly over the interval's slots.
    pub(crate) fn of(index: usize, count: usize, interval: Duration, now: Instant) -> Self {
        let place = index as f64 / count as f64;
        let rush = FIRST_TICKS_APART.mul_f64(count as f64).min(interval);
        let phase = interval.mul_f64((place * SLOTS).floor() / SLOTS);
        let wait = if phase < rush.mul_f64(place) + interval / 2 {
            interval
        } else {
            Duration::ZERO
        };
        Self {
            first: now + rush.mul_f64(place),
            second: now + phase + wait,
            interval,
        }
    }

    /// When the regular ticks start if the first came at `first`, which history may have delayed.
    /// One that would follow within a quarter of an interval has too little new to measure.
    pub(super) fn regular_after(&self, first: Instant) -> Instant {
        let mut second = self.second;
        while second < first + self.interval / 4 {
            second += self.interval;
        }
        second
    }
}
