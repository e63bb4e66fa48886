//! The usual load at a time of day, from the past days that are most like this one.

use super::analogues::{Analogue, Analogues, Course, day_of};
use super::average::Average;
use super::cycle::Cycle;
use super::history::{DAYS, History, SLOT, between_slots, slot_of};
use super::stored;
use crate::model::schedule::Calendar;
use crate::model::storable::stored_as;

const SLOTS_AN_HOUR: i64 = 12;
/// The hours back that the hourly shape averages over.
const HOURS: i64 = 12;
/// The slots on each side that the smooth shape averages over.
const SMOOTHING: usize = 5;
/// How far back the window of the shape reaches.
const PAST_SLOTS: i64 = 24;
/// The slots over which a past day is compared with the present.
const MISMATCH_MEMORY: f64 = 72.0;
/// A residual beyond this many typical ones is a real edge, which smoothing must not blunt.
const EDGE: f64 = 3.0;
/// Days are compared by what they did after so many slots, and up to so many beyond the target.
const SLOTS_BEFORE: i64 = 3;
const SLOTS_AFTER: i64 = 2;
/// The slots over which the same weekday is judged against the other days, and between which a change is.
const WEEKLY_MEMORY: f64 = 1_000.0;
const CHANGE_SLOTS: i64 = 6;
/// One slot may speak for a share this far outside of 0 to 1.
const WILDEST_SHARE: f64 = 3.0;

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
    /// The share for the same weekday that would lately have erred least: in the level, and in its changes.
    weekly_shares: [Average; 2],
    /// The slot in which `window` was made.
    slot: i64,
    /// From `PAST_SLOTS` before `slot` to past the longest horizon.
    window: Vec<Usual>,
    has_days: bool,
    has_kindred_days: bool,
    has_hours: bool,
    is_weekly: bool,
    is_holiday: bool,
}

/// Each past day's roots in some slots; not a number where they are unknown.
struct PastDays {
    first: i64,
    width: usize,
    roots: Vec<f64>,
}

impl PastDays {
    fn read(history: &History, lags: impl Iterator<Item = i64>, first: i64, last: i64) -> Self {
        let day =
            |lag| (first..=last).map(move |slot| history.root(slot - lag).unwrap_or(f64::NAN));
        Self {
            first,
            width: (last - first + 1) as usize,
            roots: lags.flat_map(day).collect(),
        }
    }

    fn at(&self, slot: i64) -> impl Iterator<Item = f64> {
        self.roots
            .iter()
            .copied()
            .skip((slot - self.first) as usize)
            .step_by(self.width)
    }

    /// Each day from one slot to another, where all of that is known.
    fn courses(&self, days: &Analogues, from: i64, to: i64) -> [Option<Course>; DAYS] {
        std::array::from_fn(|day| {
            let start = day * self.width + (from - self.first) as usize;
            let course = &self.roots[start..=start + (to - from) as usize];
            (days.days[day].weight > 0.0 && !course.iter().any(|root| root.is_nan()))
                .then(|| course.into())
        })
    }

    fn blend(&self, weights: impl Iterator<Item = f64>, slot: i64) -> Option<f64> {
        let known = self
            .at(slot)
            .zip(weights)
            .filter(|(root, _)| !root.is_nan());
        let rates = known.map(|(root, weight)| Average::of(root * root, weight));
        rates.sum::<Average>().mean().map(f64::sqrt)
    }

    /// The standard deviation, over the days, of the change from one slot to another.
    fn disagreement(&self, days: &Analogues, from: i64, to: i64) -> f64 {
        let changes = self
            .at(to)
            .zip(self.at(from))
            .map(|(after, before)| after - before);
        scatter(changes.zip(days.days.iter().map(|day| day.doubt_weight)))
    }
}

impl Shape {
    /// Catches up with the history, once in each slot. `reach` is the longest horizon.
    pub(super) fn refresh(
        &mut self,
        history: &History,
        cycle: &Cycle,
        now: f64,
        reach: f64,
        calendar: Calendar,
    ) {
        let (slot, target) = (slot_of(now), slot_of(now + reach));
        if slot == self.slot && !self.window.is_empty() {
            return;
        }
        if slot != self.slot {
            self.compare_days(history, slot - 1, calendar);
        }
        self.slot = slot;
        self.is_holiday = calendar.is_holiday(day_of(target, calendar));

        let mut days = Analogues::of(target, &self.mismatch, calendar);
        let (first, last) = (slot - PAST_SLOTS, target + SLOTS_AFTER + SMOOTHING as i64);
        let past = PastDays::read(history, days.days.iter().map(|day| day.lag), first, last);
        let mut courses = past.courses(&days, slot - SLOTS_BEFORE, target + SLOTS_AFTER);
        for course in courses.iter_mut().flatten() {
            let before = course[..SLOTS_BEFORE as usize].iter().sum::<f64>() / SLOTS_BEFORE as f64;
            course.iter_mut().for_each(|root| *root -= before);
        }
        days.discount_odd(&courses, history.root(slot - 1).unwrap_or(0.0));
        days.favour_weekday(self.weekly_shares[1].mean().unwrap_or(0.0), &courses);
        self.is_weekly = days.is_weekly;

        let by_days = |slot| past.blend(days.days.iter().map(|day| day.weight), slot);
        let hours = PastDays::read(
            history,
            (1..=HOURS).map(|back| back * SLOTS_AN_HOUR),
            first,
            last,
        );
        let by_hours = |slot| hours.blend(std::iter::repeat(1.0), slot);
        // The first day and hour back are complete only after a day and an hour, and a little more.
        self.has_days = by_days(slot - 3).is_some();
        self.has_kindred_days = (days.days.iter().zip(past.at(slot)))
            .any(|(day, root)| day.is_kindred && !root.is_nan());
        self.has_hours = by_hours(slot - SLOTS_AN_HOUR).is_some() && cycle.period().is_none();
        let raw = without_cycle(filled((first..=last).map(by_days).collect()), first, cycle);
        let hourly = filled((first..=last).map(by_hours).collect());
        let daily = denoised(&raw);
        let usual = |(index, target)| Usual {
            daily: daily[index] as f32,
            raw: raw[index] as f32,
            doubt: if target >= slot {
                past.disagreement(&days, slot - 1, target) as f32
            } else {
                0.0
            },
            hourly: hourly[index] as f32,
        };
        self.window = (first..=last).enumerate().map(usual).collect();
    }

    /// Has the next refresh make the window anew.
    pub(super) fn outdate(&mut self) {
        self.window.clear();
    }

    fn compare_days(&mut self, history: &History, slot: i64, calendar: Calendar) {
        let Some(present) = history
            .root(slot)
            .filter(|_| !calendar.is_holiday(day_of(slot, calendar)))
        else {
            return;
        };
        let days = Analogues::of(slot, &self.mismatch, calendar).days;
        let roots =
            |slot: i64| days.map(|day| history.root(slot - day.lag).filter(|_| day.weight > 0.0));
        let (then, earlier) = (roots(slot), roots(slot - CHANGE_SLOTS));
        for (mismatch, past) in self.mismatch.iter_mut().zip(then) {
            if let Some(past) = past {
                mismatch.follow((present - past).powi(2), 1.0 / MISMATCH_MEMORY);
            }
        }
        let changes = std::array::from_fn(|day| Some(then[day]? - earlier[day]?));
        let change = history
            .root(slot - CHANGE_SLOTS)
            .map(|before| present - before);
        for (share, (own, past)) in self
            .weekly_shares
            .iter_mut()
            .zip([(Some(present), then), (change, changes)])
        {
            let mean = |is_same: bool| {
                let chosen = |(day, past): (&Analogue, Option<f64>)| {
                    Some(Average::of(
                        past.filter(|_| day.is_same_weekday == is_same)?,
                        day.weight,
                    ))
                };
                days.iter()
                    .zip(past)
                    .filter_map(chosen)
                    .sum::<Average>()
                    .mean()
            };
            if let (Some(own), Some(same), Some(others)) = (own, mean(true), mean(false))
                && same != others
            {
                share.fade(1.0 / WEEKLY_MEMORY);
                share.add(
                    ((own - others) / (same - others)).clamp(-WILDEST_SHARE, 1.0 + WILDEST_SHARE),
                    (same - others).powi(2),
                );
            }
        }
    }

    pub(super) fn has_days(&self) -> bool {
        self.has_days
    }

    pub(super) fn has_kindred_days(&self) -> bool {
        self.has_kindred_days
    }

    /// Whether what comes next is a habit of this weekday alone.
    pub(super) fn is_weekly(&self) -> bool {
        self.is_weekly
    }

    pub(super) fn is_holiday(&self) -> bool {
        self.is_holiday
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

    /// By how much the daily shape is higher at a time if its edges are as sharp as its slots allow.
    pub(super) fn edge(&self, time: f64) -> f32 {
        let position = time / SLOT - (self.slot - PAST_SLOTS) as f64;
        let slots = (position as usize)
            .checked_sub(1)
            .and_then(|before| self.window.get(before..before + 3));
        let Some(&[a, b, c]) = slots.filter(|_| self.has_days) else {
            return 0.0;
        };
        let rate = between_slots(
            [a, b, c].map(|usual| f64::from(usual.daily).powi(2)),
            position.fract(),
        );
        (rate.sqrt() as f32 - self.near(time).daily).max(0.0)
    }

    /// The square root of the usual rate around any time up to a day ahead, and how far the
    /// similar days scatter about it.
    pub(super) fn far(
        &self,
        history: &History,
        time: f64,
        calendar: Calendar,
    ) -> Option<(f64, f64)> {
        let slot = slot_of(time);
        let mut days = Analogues::of(slot, &self.mismatch, calendar);
        let past = PastDays::read(
            history,
            days.days.iter().map(|day| day.lag),
            slot - 1,
            slot + 1,
        );
        let courses = past.courses(&days, slot - 1, slot + 1);
        days.discount_odd(
            &courses,
            past.blend(std::iter::repeat(1.0), slot).unwrap_or(0.0),
        );
        days.favour_weekday(self.weekly_shares[0].mean().unwrap_or(0.0), &courses);
        let around = |weight: fn(&Analogue) -> f64| {
            let (past, days) = (&past, &days.days);
            [(-1, 0.5), (0, 1.0), (1, 0.5)]
                .into_iter()
                .flat_map(move |(offset, nearness)| {
                    past.at(slot + offset)
                        .zip(days.iter().map(move |day| nearness * weight(day)))
                })
        };
        let known = around(|day| day.weight).filter(|(root, _)| !root.is_nan());
        let mean = known
            .map(|(root, weight)| Average::of(root, weight))
            .sum::<Average>()
            .mean()?;
        Some((mean, scatter(around(|day| day.doubt_weight))))
    }
}

/// The standard deviation of those weighted values that are numbers.
fn scatter(values: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (mut mean, mut square) = (Average::default(), Average::default());
    for (value, weight) in values.filter(|(value, _)| !value.is_nan()) {
        mean.add(value, weight);
        square.add(value * value, weight);
    }
    (square.mean().unwrap_or(0.0) - mean.mean().unwrap_or(0.0).powi(2))
        .max(0.0)
        .sqrt()
}

/// Takes out as much of a short cycle as past days had, since that is forecast by itself.
fn without_cycle(mut raw: Vec<f64>, first: i64, cycle: &Cycle) -> Vec<f64> {
    let in_slot = |slot: i64| {
        Some(
            cycle
                .mean(slot as f64 * SLOT, (slot + 1) as f64 * SLOT)?
                .sqrt(),
        )
    };
    let Some(own) = (first..)
        .take(raw.len())
        .map(in_slot)
        .collect::<Option<Vec<f64>>>()
    else {
        return raw;
    };
    let shares = raw
        .windows(2)
        .zip(own.windows(2))
        .map(|(raw, own)| (raw[1] - raw[0], own[1] - own[0]));
    let (products, squares) = shares.fold((0.0, 1e-12), |sums, (raw, own)| {
        (sums.0 + raw * own, sums.1 + own * own)
    });
    let (share, lowest) = (
        (products / squares).clamp(0.0, 1.0),
        own.iter().copied().fold(f64::MAX, f64::min),
    );
    for (raw, own) in raw.iter_mut().zip(own) {
        *raw = (*raw - share * (own - lowest)).max(0.0);
    }
    raw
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
stored_as!(Shape => stored::Shape {
    mismatch, weekly_shares, slot, window, has_days, has_kindred_days, has_hours, is_weekly, is_holiday
});
