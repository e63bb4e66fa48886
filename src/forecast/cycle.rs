//! A pattern that repeats within hours, such as a job each quarter. Its period is found, not given.

use super::average::{Average, weighted_median};
use super::history::{Minutes, between_slots};
use super::stored;
use super::timing::{MEMORIES, Timing};
use crate::model::storable::stored_as;

const MINUTE: f64 = 60.0;
/// The steps between longer samples would pass for a pattern.
const LONGEST_SAMPLE: f64 = 150.0;
/// In minutes.
const PERIODS: std::ops::RangeInclusive<usize> = 3..=120;
/// The search runs once in so many minutes, and not in one that begins a slot of the daily shape.
const SEARCH_EVERY: i64 = 10;
const SEARCH_AT: i64 = 8;
/// A pattern must have come this often, and is the median of no more than the second.
const FEWEST_CYCLES: usize = 3;
const MOST_CYCLES: usize = 9;
/// Changes are taken over this many minutes, as a source's window spreads an edge.
const EDGE: usize = 2;
/// This many of the largest changes count no more than the next, as they may be one surge's.
const ONE_OFF: usize = 6;
/// A period is tried if changes correlate this much more across it than within it. A shorter one
/// that does nearly as well is the real one.
const PROMISING: f32 = 0.25;
const NEARLY_AS_WELL: f32 = 0.8;
/// The share of the changes that other cycles must foretell in two of the last three, for a
/// pattern to begin, and to stay. It must also have been there in this many minutes.
const SKILL: (f64, f64) = (0.45, 0.2);
const FEWEST_MINUTES: usize = 30;
/// Replicas are ready this much before a rise, as the minutes do not say just when it comes.
const EARLY: f64 = 45.0;
/// In seconds: how finely the pattern is read.
const STRIDE: f64 = 15.0;

#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct Cycle {
    minutes: Minutes,
    searched: i64,
    /// The usual rate in each minute of the period, the first being one that the period divides.
    profile: Vec<f32>,
    /// What the moving averages would read if the load were just that.
    levels: [Average; MEMORIES.len()],
}

impl Cycle {
    /// Returns whether the period has changed.
    pub(super) fn record(&mut self, start: f64, end: f64, rate: f64, timing: &Timing) -> bool {
        if end - start <= LONGEST_SAMPLE {
            self.minutes.record(start, end, rate);
        }
        self.follow(start, end, timing);
        let (minute, before) = ((end / MINUTE).floor() as i64, self.profile.len());
        let round = (minute - SEARCH_AT).div_euclid(SEARCH_EVERY);
        if std::mem::replace(&mut self.searched, round) == round {
            return false;
        }
        let roots = self.minutes.roots(minute);
        let kept = (before > 0)
            .then(|| profile(&roots, before, SKILL.1))
            .flatten();
        let found = period(&roots).filter(|period| *period != before);
        self.profile = (found
            .and_then(|period| profile(&roots, period, SKILL.0))
            .or(kept))
        .unwrap_or_default();
        if let Some(first) = minute.checked_rem_euclid(self.profile.len() as i64) {
            self.profile.rotate_right(first as usize);
            self.levels = Default::default();
            let longest = 3.0 * MEMORIES[MEMORIES.len() - 1] * timing.unit();
            let steps = (longest / STRIDE).min(1_000.0) as u32;
            for back in (0..steps).rev().map(|step| f64::from(step) * STRIDE) {
                self.follow(end - back - STRIDE, end - back, timing);
            }
        }
        self.profile.len() != before
    }

    fn follow(&mut self, start: f64, end: f64, timing: &Timing) {
        let Some(rate) = self.mean(start, end) else {
            return;
        };
        for (level, memory) in self.levels.iter_mut().zip(MEMORIES) {
            level.follow(rate, (end - start) / (memory * timing.unit()));
        }
    }

    pub(super) fn rewind(&mut self, now: f64) {
        self.minutes.rewind(now);
    }

    /// In seconds.
    pub(super) fn period(&self) -> Option<f64> {
        (!self.profile.is_empty()).then_some(self.profile.len() as f64 * MINUTE)
    }

    pub(super) fn levels(&self) -> Option<[f64; MEMORIES.len()]> {
        self.period()?;
        Some(self.levels.map(|level| level.mean().unwrap_or(0.0)))
    }

    /// The pattern's mean rate over a time.
    pub(super) fn mean(&self, from: f64, to: f64) -> Option<f64> {
        self.period()?;
        let at = |time: f64| {
            let minute = (time / MINUTE).floor();
            let rate = |step: i64| {
                f64::from(
                    self.profile
                        [(minute as i64 + step).rem_euclid(self.profile.len() as i64) as usize],
                )
            };
            between_slots([-1, 0, 1].map(rate), time / MINUTE - minute)
        };
        let steps = ((to - from) / STRIDE).ceil().clamp(1.0, 40.0);
        let sum: f64 = (0..steps as u32)
            .map(|step| at(from + (to - from) * (f64::from(step) + 0.5) / steps))
            .sum();
        Some(sum / steps)
    }

    /// Its highest mean over a span that starts from `from` to `to`, or a little later.
    pub(super) fn highest(&self, from: f64, to: f64, span: f64) -> Option<f64> {
        let length = (to + EARLY - from).min(self.period()?);
        let steps = (length / STRIDE.max(span / 4.0)).ceil();
        let starts = (0..=steps as u32).map(|step| from + length * f64::from(step) / steps);
        starts
            .filter_map(|start| self.mean(start, start + span))
            .reduce(f64::max)
    }
}

/// The period at which changes best repeat, if any is worth trying.
fn period(roots: &[f64]) -> Option<usize> {
    let changes = roots
        .iter()
        .zip(roots.iter().skip(EDGE))
        .map(|(a, b)| (b - a) as f32);
    let mut changes: Vec<f32> = changes.collect();
    let mut sizes: Vec<f32> = changes.iter().map(|change| change.abs()).collect();
    let largest = sizes.len().checked_sub(ONE_OFF + 1)?;
    let most = *sizes.select_nth_unstable_by(largest, f32::total_cmp).1;
    changes
        .iter_mut()
        .for_each(|change| *change = change.min(most).max(-most));
    let covariance = |lag: usize| dot(&changes, &changes[lag..]) / (changes.len() - lag) as f32;
    let variance = Some(covariance(0)).filter(|variance| *variance > 0.0)?;
    let (mut scores, mut within) = (Vec::new(), 0.0);
    for lag in *PERIODS.start()..=(*PERIODS.end()).min(roots.len() / FEWEST_CYCLES) {
        let correlation = covariance(lag) / variance;
        within += correlation;
        // A smooth load correlates at every short lag, and repeats at none.
        scores.push((
            lag,
            correlation - (within + 1.0) / (scores.len() + 2) as f32,
        ));
    }
    let best = scores
        .iter()
        .map(|(_, score)| *score)
        .fold(PROMISING, f32::max);
    let is_peak = |index: &usize| {
        scores
            .get(index + 1)
            .is_none_or(|next| next.1 <= scores[*index].1)
    };
    let good =
        (0..scores.len()).filter(|index| scores[*index].1 >= PROMISING.max(NEARLY_AS_WELL * best));
    good.into_iter().find(is_peak).map(|index| scores[index].0)
}

/// In lanes, which the compiler may not make by itself of a sum of floats.
fn dot(one: &[f32], other: &[f32]) -> f32 {
    let ((whole, rest), mut lanes) = (other.as_chunks::<8>(), [0.0; 8]);
    for (a, b) in one.as_chunks::<8>().0.iter().zip(whole) {
        lanes = std::array::from_fn(|lane| lanes[lane] + a[lane] * b[lane]);
    }
    let rest = one[8 * whole.len()..].iter().zip(rest).map(|(a, b)| a * b);
    lanes.iter().sum::<f32>() + rest.sum::<f32>()
}

/// The usual rates of the period that begins now, if it foretells the latest cycles this well.
fn profile(roots: &[f64], period: usize, least_skill: f64) -> Option<Vec<f32>> {
    // Short cycles are judged several together.
    let together = FEWEST_MINUTES.div_ceil(FEWEST_CYCLES * period);
    let cycles: Vec<&[f64]> = roots
        .rchunks_exact(period)
        .take(MOST_CYCLES.max(FEWEST_CYCLES * together))
        .collect();
    if cycles.len() < FEWEST_CYCLES * together {
        return None;
    }
    let means: Vec<f64> = cycles
        .iter()
        .map(|cycle| cycle.iter().sum::<f64>() / period as f64)
        .collect();
    // The trend runs straight between the cycles' middles.
    let departure = |back: usize, phase: usize| {
        let (earlier, later) = ((back + 1).min(means.len() - 1), back.saturating_sub(1));
        let trend = (means[later] - means[earlier]) / (later.abs_diff(earlier)) as f64;
        cycles[back][phase] - means[back] - trend * ((phase as f64 + 0.5) / period as f64 - 0.5)
    };
    let usual = |phase: usize, without: Option<usize>| {
        let others = (0..cycles.len()).filter(|back| Some(*back) != without);
        weighted_median(others.map(|back| (departure(back, phase), 1.0)))
    };
    let skill = |part: usize| {
        let (mut errors, mut changes) = (0.0, 0.0);
        for back in part * together..(part + 1) * together {
            let foretold: Vec<f64> = (0..period).map(|phase| usual(phase, Some(back))).collect();
            for (from, to) in (0..period).map(|phase| (phase, (phase + EDGE) % period)) {
                let change = departure(back, to) - departure(back, from);
                errors += (change - (foretold[to] - foretold[from])).powi(2);
                changes += change.powi(2);
            }
        }
        1.0 - errors / changes
    };
    let skilled = (0..FEWEST_CYCLES)
        .filter(|part| skill(*part) > least_skill)
        .count();
    let rate = |phase| (means[0] + usual(phase, None)).max(0.0).powi(2) as f32;
    (2 * skilled > FEWEST_CYCLES).then(|| (0..period).map(rate).collect())
}

stored_as!(Cycle => stored::Cycle { minutes, searched, profile, levels });
