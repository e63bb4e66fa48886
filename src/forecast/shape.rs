//! The usual load at a time of day, from the past days that are most like this one.

use super::average::Average;
use super::history::{DAYS, History, SLOT, SLOTS_A_DAY, slot_of};
use super::stored;
use crate::model::storable::stored_as;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

const SLOTS_AN_HOUR: i64 = 12;
/// The hours back that the hourly shape averages over.
const HOURS: i64 = 12;
/// The slots on each side that the smooth shape averages over.
const SMOOTHING: usize = 5;
/// How far back the window of the shape reaches.
const PAST_SLOTS: i64 = 24;
/// The slots over which a past day is compared with the present.
const MISMATCH_MEMORY: f64 = 72.0;
/// The weights of the same weekday, and of a day of the other kind, against one of the same kind.
const SAME_WEEKDAY: f64 = 2.0;
const OTHER_KIND: f64 = 0.03;
/// Each day further back counts this much, so that a changed habit takes over in about two weeks.
const DAILY_DECAY: f64 = 0.93;
/// In typical mismatches: a day that matches by luck must not outweigh all others.
const LEAST_MISMATCH: f64 = 0.2;
/// A residual beyond this many typical ones is a real edge, which smoothing must not blunt.
const EDGE: f64 = 3.0;

/// Square roots of the rate at one time.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) struct Usual {
    /// Smoothed, but with the steps that stand out of the noise kept sharp.
    pub daily: f32,
    /// As the similar days had it, noise and all.
    pub raw: f32,
    /// How far the similar days differ in what they did next.
    pub doubt: f32,
    /// At the same minute of the last hours.
    pub hourly: f32,
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct Shape {
    /// For each day back: how far it has lately been from the present, squared.
    mismatch: [Average; DAYS],
    /// The slot in which `window` was made.
    slot: i64,
    /// From `PAST_SLOTS` before `slot` to past the longest horizon.
    window: Vec<Usual>,
    has_days: bool,
    has_kindred_days: bool,
    has_hours: bool,
}

/// A past day: how many slots back the same local time lies, and how much it counts.
#[derive(Clone, Copy)]
struct Analogue {
    lag: i64,
    weight: f64,
    /// It is a working day, or a weekend day, like the present one.
    is_kindred: bool,
}

impl Shape {
    /// Catches up with the history, once in each slot. `reach` is the longest horizon.
    pub(super) fn refresh(&mut self, history: &History, now: f64, reach: f64, zone: &TimeZone) {
        let slot = slot_of(now);
        if slot == self.slot && !self.window.is_empty() {
            return;
        }
        self.slot = slot;
        self.compare_days(history, slot - 1, zone);

        let days = self.analogues(slot_of(now + reach), zone);
        let hours: Vec<_> = (1..=HOURS)
            .map(|back| Analogue {
                lag: back * SLOTS_AN_HOUR,
                weight: 1.0,
                is_kindred: true,
            })
            .collect();
        let slots = slot - PAST_SLOTS..=slot_of(now + reach) + 2 + SMOOTHING as i64;
        let raw = filled(
            slots
                .clone()
                .map(|slot| blend(history, &days, slot))
                .collect(),
        );
        let hourly = filled(
            slots
                .clone()
                .map(|slot| blend(history, &hours, slot))
                .collect(),
        );
        // The first day and hour back are complete only after a day and an hour, and a little more.
        self.has_days = blend(history, &days, slot - 3).is_some();
        self.has_kindred_days = days
            .iter()
            .any(|day| day.is_kindred && history.root(slot - day.lag).is_some());
        self.has_hours = blend(history, &hours, slot - SLOTS_AN_HOUR).is_some();
        let daily = denoised(&raw);
        let usual = |(index, target)| Usual {
            daily: daily[index] as f32,
            raw: raw[index] as f32,
            doubt: if target >= slot {
                disagreement(history, &days, slot - 1, target) as f32
            } else {
                0.0
            },
            hourly: hourly[index] as f32,
        };
        self.window = slots.enumerate().map(usual).collect();
    }

    fn compare_days(&mut self, history: &History, slot: i64, zone: &TimeZone) {
        let Some(present) = history.root(slot) else {
            return;
        };
        for (mismatch, lag) in self.mismatch.iter_mut().zip(lags(slot, zone)) {
            if let Some(past) = history.root(slot - lag) {
                mismatch.follow((present - past).powi(2), 1.0 / MISMATCH_MEMORY);
            }
        }
    }

    fn analogues(&self, slot: i64, zone: &TimeZone) -> Vec<Analogue> {
        let known = || self.mismatch.iter().filter_map(Average::mean);
        let typical = known().sum::<f64>() / known().count().max(1) as f64;
        let weekday = (slot + offset_in_slots(slot, zone)).div_euclid(SLOTS_A_DAY) + 3; // 1970 began on a Thursday.
        let is_weekend = |back: i64| (weekday - back).rem_euclid(7) >= 5;
        let analogue = |((back, lag), mismatch): ((i64, i64), &Average)| {
            let is_kindred = is_weekend(back) == is_weekend(0);
            let kinship = match back % 7 {
                0 => SAME_WEEKDAY,
                _ if is_kindred => 1.0,
                _ => OTHER_KIND,
            };
            let distance = mismatch.mean().unwrap_or(typical) / typical.max(1e-12) + LEAST_MISMATCH;
            Analogue {
                lag,
                is_kindred,
                weight: kinship * DAILY_DECAY.powi(back as i32) / distance,
            }
        };
        (1..)
            .zip(lags(slot, zone))
            .zip(&self.mismatch)
            .map(analogue)
            .collect()
    }

    pub(super) fn has_days(&self) -> bool {
        self.has_days
    }

    pub(super) fn has_kindred_days(&self) -> bool {
        self.has_kindred_days
    }

    /// The shape at a time within the window; zero where there is no history to give one.
    pub(super) fn near(&self, time: f64) -> Usual {
        let position = time / SLOT - 0.5 - (self.slot - PAST_SLOTS) as f64;
        let position = position.min(self.window.len() as f64 - 1.001).max(0.0);
        let Some([a, b]) = self.window.get(position as usize..position as usize + 2) else {
            return Usual::default();
        };
        let share = position.fract() as f32;
        let between = |a: f32, b: f32, known: bool| {
            if known {
                (a * a + (b * b - a * a) * share).max(0.0).sqrt()
            } else {
                0.0
            }
        };
        Usual {
            daily: between(a.daily, b.daily, self.has_days),
            raw: between(a.raw, b.raw, self.has_days),
            doubt: between(a.doubt, b.doubt, self.has_days),
            hourly: between(a.hourly, b.hourly, self.has_hours),
        }
    }

    /// The square root of the usual rate around any time up to a day ahead, and how far the
    /// similar days scatter about it.
    pub(super) fn far(&self, history: &History, time: f64, zone: &TimeZone) -> Option<(f64, f64)> {
        let slot = slot_of(time);
        let (mut mean, mut square) = (Average::default(), Average::default());
        for day in self.analogues(slot, zone) {
            for (offset, weight) in [(-1, 0.5), (0, 1.0), (1, 0.5)] {
                if let Some(root) = history.root(slot + offset - day.lag) {
                    mean.add(root, day.weight * weight);
                    square.add(root * root, day.weight * weight);
                }
            }
        }
        let mean = mean.mean()?;
        Some((mean, (square.mean()? - mean * mean).max(0.0).sqrt()))
    }
}

fn offset_in_slots(slot: i64, zone: &TimeZone) -> i64 {
    let time =
        Timestamp::from_duration(SignedDuration::from_secs(slot.saturating_mul(SLOT as i64)));
    time.map_or(0, |time| {
        i64::from(zone.to_offset(time).seconds()) / SLOT as i64
    })
}

/// How many slots back the same local time lies, on each of the past days.
fn lags(slot: i64, zone: &TimeZone) -> impl Iterator<Item = i64> {
    let offset = offset_in_slots(slot, zone);
    (1..=DAYS as i64).map(move |back| {
        let lag = back * SLOTS_A_DAY;
        lag + offset_in_slots(slot - lag, zone) - offset
    })
}

fn blend(history: &History, analogues: &[Analogue], slot: i64) -> Option<f64> {
    let mut blend = Average::default();
    for analogue in analogues {
        if let Some(root) = history.root(slot - analogue.lag) {
            blend.add(root * root, analogue.weight);
        }
    }
    blend.mean().map(f64::sqrt)
}

/// The standard deviation, over the analogues, of the change from one slot to another.
fn disagreement(history: &History, analogues: &[Analogue], from: i64, to: i64) -> f64 {
    let (mut mean, mut square) = (Average::default(), Average::default());
    for day in analogues {
        if let (Some(before), Some(after)) =
            (history.root(from - day.lag), history.root(to - day.lag))
        {
            mean.add(after - before, day.weight);
            square.add((after - before).powi(2), day.weight);
        }
    }
    (square.mean().unwrap_or(0.0) - mean.mean().unwrap_or(0.0).powi(2))
        .max(0.0)
        .sqrt()
}

/// Bridges gaps with the value before them, so that a gap never looks like a change of load.
fn filled(values: Vec<Option<f64>>) -> Vec<f64> {
    let mut last = values.iter().find_map(|value| *value).unwrap_or(0.0);
    let fill = |value: Option<f64>| {
        last = value.unwrap_or(last);
        last
    };
    values.into_iter().map(fill).collect()
}

/// Smooths, then gives back whatever stands well clear of the typical residual.
fn denoised(raw: &[f64]) -> Vec<f64> {
    let smooth_at = |centre: usize| {
        let mut mean = Average::default();
        let reach = SMOOTHING.min(centre).min(raw.len() - 1 - centre);
        for (index, value) in (centre - reach..).zip(&raw[centre - reach..=centre + reach]) {
            mean.add(*value, (reach + 1 - index.abs_diff(centre)) as f64);
        }
        mean.mean().unwrap_or(0.0)
    };
    let smooth: Vec<f64> = (0..raw.len()).map(smooth_at).collect();
    let mut residuals: Vec<f64> = raw
        .iter()
        .zip(&smooth)
        .map(|(raw, smooth)| (raw - smooth).abs())
        .collect();
    residuals.sort_by(f64::total_cmp);
    let noise = EDGE * residuals[residuals.len() / 2];
    raw.iter()
        .zip(&smooth)
        .map(|(raw, smooth)| smooth.clamp(raw - noise, raw + noise).max(0.0))
        .collect()
}

stored_as!(Usual => stored::Usual { daily, raw, doubt, hourly });
stored_as!(Shape => stored::Shape { mismatch, slot, window, has_days, has_kindred_days, has_hours });
