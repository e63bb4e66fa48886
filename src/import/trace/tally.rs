//! Counts and durations of any number of requests, in memory that only the time span decides.

use std::collections::BTreeMap;

use super::{TraceError, grid};
use crate::model::units::{HOUR, MINUTE};

/// A log shorter than this gets the short step, so that it still has a shape.
const SHORT_LOG: f64 = HOUR / 2.0;
const SHORT_STEP: f64 = 10.0;
/// Enough for a 99.9th percentile that rests on a hundred values.
const MOST_DURATIONS: usize = 100_000;
/// Dropping these bits of a float leaves seven of its fraction: bins narrower than 1%.
const BITS_WITHIN_BIN: u32 = 45;

/// The requests of some labels that share their fate.
#[derive(Default)]
pub(super) struct Group {
    /// By step, counted from the tally's origin.
    counts: BTreeMap<i64, f64>,
    pub durations: Durations,
}

pub(super) struct Tally {
    pub groups: Vec<Group>,
    /// One second for as long as the log may turn out short.
    step: f64,
    is_step_settled: bool,
    origin: f64,
    /// The first whole second and the last time, once there is one.
    span: Option<(f64, f64)>,
}

impl Tally {
    pub(super) fn new(step: Option<f64>) -> Result<Self, TraceError> {
        step.map(grid::check_step).transpose()?;
        Ok(Self {
            groups: vec![Group::default()],
            step: step.unwrap_or(1.0),
            is_step_settled: step.is_some(),
            origin: 0.0,
            span: None,
        })
    }

    /// Makes room for `times`, of which any may be NaN, before they are added.
    pub(super) fn cover(&mut self, times: &[f64], classes: usize) -> Result<(), TraceError> {
        let (first, last) = self.span.unwrap_or((f64::INFINITY, f64::NEG_INFINITY));
        let first = times.iter().copied().fold(first, f64::min).floor();
        let last = times.iter().copied().fold(last, f64::max);
        if first > last {
            return Ok(());
        }
        if self.span.replace((first, last)).is_none() {
            self.origin = first;
        }
        if !self.is_step_settled && last - first >= SHORT_LOG {
            self.settle(first, MINUTE);
        }
        grid::check_span(first, last, self.step, classes)
    }

    pub(super) fn add(&mut self, group: usize, time: f64, duration: Option<f64>) {
        let place = self.place(time);
        let group = &mut self.groups[group];
        *group.counts.entry(place).or_default() += 1.0;
        if let Some(duration) = duration {
            group.durations.push(duration);
        }
    }

    fn place(&self, time: f64) -> i64 {
        ((time - self.origin) / self.step).floor() as i64
    }

    /// Gathers the seconds into steps from `origin` on.
    fn settle(&mut self, origin: f64, step: f64) {
        let shift = self.origin - origin;
        for group in &mut self.groups {
            for (second, count) in std::mem::take(&mut group.counts) {
                let place = ((second as f64 + shift) / step).floor() as i64;
                *group.counts.entry(place).or_default() += count;
            }
        }
        (self.origin, self.step, self.is_step_settled) = (origin, step, true);
    }

    /// `None` if no request had a time.
    pub(super) fn finish(mut self) -> Option<Tallied> {
        let (first, last) = self.span?;
        if !self.is_step_settled {
            self.settle(first, SHORT_STEP);
        }
        let first_place = self.place(first);
        Some(Tallied {
            start: self.origin + first_place as f64 * self.step,
            step: self.step,
            steps: (self.place(last) - first_place) as usize + 1,
            first_place,
            groups: self.groups,
        })
    }
}

pub(super) struct Tallied {
    pub start: f64,
    pub step: f64,
    pub steps: usize,
    pub groups: Vec<Group>,
    first_place: i64,
}

impl Tallied {
    /// The steps in which the group has requests, from 0, with their number.
    pub(super) fn counts<'a>(
        &'a self,
        group: &'a Group,
    ) -> impl Iterator<Item = (usize, f64)> + 'a {
        let counts = group.counts.iter();
        counts.map(|(place, count)| ((place - self.first_place) as usize, *count))
    }
}

/// Every duration while they are few, and then a fine histogram that keeps the mean exact.
#[derive(Default)]
pub(super) struct Durations {
    exact: Vec<f64>,
    /// The number and the sum in each bin.
    bins: BTreeMap<u64, (f64, f64)>,
}

impl Durations {
    fn push(&mut self, seconds: f64) {
        self.exact.push(seconds);
        if self.exact.len() > MOST_DURATIONS {
            self.bin();
        }
    }

    fn bin(&mut self) {
        for seconds in self.exact.drain(..) {
            let bin = self
                .bins
                .entry(seconds.to_bits() >> BITS_WITHIN_BIN)
                .or_default();
            *bin = (bin.0 + 1.0, bin.1 + seconds);
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        other.exact.iter().for_each(|seconds| self.push(*seconds));
        for (key, (count, sum)) in &other.bins {
            let bin = self.bins.entry(*key).or_default();
            *bin = (bin.0 + count, bin.1 + sum);
        }
    }

    pub(super) fn count(&self) -> f64 {
        self.exact.len() as f64 + self.bins.values().map(|bin| bin.0).sum::<f64>()
    }

    /// In rising order: all of them, or the means of [`MOST_DURATIONS`] equal shares.
    pub(super) fn into_sorted(mut self) -> Vec<f64> {
        if !self.bins.is_empty() {
            self.bin();
            let share = self.count() / MOST_DURATIONS as f64;
            let (mut room, mut sum) = (share, 0.0);
            for (count, total) in self.bins.into_values() {
                let (mut left, mean) = (count, total / count);
                while left >= room {
                    self.exact.push((sum + room * mean) / share);
                    (left, room, sum) = (left - room, share, 0.0);
                }
                (room, sum) = (room - left, sum + left * mean);
            }
            // Rounding can leave the last share a hair short.
            if self.exact.len() < MOST_DURATIONS {
                self.exact.push(sum / share);
            }
        }
        self.exact.sort_unstable_by(f64::total_cmp);
        self.exact
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_durations_keep_their_mean_and_quantiles() {
        // The exponential distribution's own quantiles, out of order.
        const COUNT: usize = 250_007;
        let value = |index: usize| -(1.0 - (index as f64 + 0.5) / COUNT as f64).ln();
        let (mut one, mut other) = (Durations::default(), Durations::default());
        for index in (0..COUNT).map(|index| index * 7_919 % COUNT) {
            if index % 3 == 0 { &mut one } else { &mut other }.push(value(index));
        }
        one.merge(&other);
        assert_eq!(one.count(), COUNT as f64);
        let kept = one.into_sorted();
        assert_eq!(kept.len(), MOST_DURATIONS);
        let mean = (0..COUNT).map(value).sum::<f64>() / COUNT as f64;
        assert!((kept.iter().sum::<f64>() / kept.len() as f64 / mean - 1.0).abs() < 1e-9);
        for share in [0.1, 0.5, 0.95, 0.999] {
            let found = kept[(share * kept.len() as f64) as usize];
            assert!((found / -(1.0 - share).ln() - 1.0).abs() < 0.01, "{share}");
        }
    }
}
