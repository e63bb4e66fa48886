//! Floors and events that the operator announces.

use std::collections::BTreeSet;

use jiff::civil::{Date, Time, Weekday};
use jiff::tz::TimeZone;

use super::time::{Moment, TimeSpan};
use super::units::{DAY, epoch_seconds, timestamp};

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Schedule {
    pub floors: Vec<Floor>,
    pub events: Vec<Event>,
    /// Local days that are neither expected to be ordinary nor learnt from.
    pub holidays: BTreeSet<Date>,
}

/// The fewest replicas to have serving at certain times.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Floor {
    pub when: Recurrence,
    pub replicas: u32,
}

/// A time in which the load is expected to be `factor` times its usual self.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Event {
    pub name: String,
    pub when: Occasion,
    pub factor: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Occasion {
    /// In seconds since the Unix epoch.
    Once {
        from: f64,
        to: f64,
    },
    Recurring(Recurrence),
}

/// The same local times on each of some days.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Recurrence {
    /// The days on which it begins.
    pub days: Vec<Weekday>,
    /// They must also be among these, unless there are none. The last of a month is -1.
    pub days_of_month: Vec<i8>,
    pub from: Time,
    /// At or before `from`, this is on the next day.
    pub to: Time,
    pub time_zone: TimeZone,
}

/// What tells days apart.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Calendar<'a> {
    pub zone: &'a TimeZone,
    pub holidays: &'a BTreeSet<Date>,
}

impl Calendar<'_> {
    /// `day` is local, and counted from 1970.
    pub(crate) fn is_holiday(self, day: i64) -> bool {
        let date = || {
            TimeZone::UTC
                .to_datetime(timestamp(day as f64 * DAY))
                .date()
        };
        !self.holidays.is_empty() && self.holidays.contains(&date())
    }
}

/// A way in which a load repeats.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Pattern {
    Daily,
    Weekly,
    Every(TimeSpan),
}

impl Schedule {
    /// The highest floor that applies at any time from `from` to `to`, at most a day apart.
    pub(crate) fn floor_during(&self, from: Moment, to: Moment) -> Option<&Floor> {
        let (from, to) = (from.epoch_seconds(), to.epoch_seconds());
        self.floors
            .iter()
            .filter(|floor| floor.when.applies_during(from, to))
            .max_by_key(|floor| floor.replicas)
    }

    /// The largest event under way at any time from `from` to `to`, at most a day apart.
    pub(crate) fn event_during(&self, from: Moment, to: Moment) -> Option<&Event> {
        let (from, to) = (from.epoch_seconds(), to.epoch_seconds());
        let under_way = self.events.iter().filter(|event| match &event.when {
            Occasion::Once {
                from: start,
                to: end,
            } => *start <= to && from < *end,
            Occasion::Recurring(times) => times.applies_during(from, to),
        });
        under_way.max_by(|a, b| a.factor.total_cmp(&b.factor))
    }
}

impl Recurrence {
    fn begins_on(&self, day: Date) -> bool {
        let is_it = |own: &i8| *own == day.day() || *own == day.day() - day.days_in_month() - 1;
        self.days.contains(&day.weekday())
            && (self.days_of_month.is_empty() || self.days_of_month.iter().any(is_it))
    }

    fn applies_during(&self, from: f64, to: f64) -> bool {
        let today = self.time_zone.to_datetime(timestamp(from)).date();
        let instant = |day: Date, time| {
            self.time_zone
                .to_timestamp(day.to_datetime(time))
                .map(epoch_seconds)
        };
        let overlaps = |day: Date| -> Result<bool, jiff::Error> {
            let last_day = if self.to > self.from {
                day
            } else {
                day.tomorrow()?
            };
            Ok(instant(day, self.from)? <= to && from < instant(last_day, self.to)?)
        };
        let days = [today.yesterday(), Ok(today), today.tomorrow()]
            .into_iter()
            .flatten();
        days.filter(|day| self.begins_on(*day))
            .any(|day| overlaps(day).unwrap_or(false))
    }
}
