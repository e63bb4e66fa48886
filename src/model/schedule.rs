//! Floors and events that the operator announces.

use std::collections::BTreeSet;

use jiff::civil::{Date, Time, Weekday};
use jiff::tz::TimeZone;

use super::time::Moment;
use super::units::{epoch_seconds, timestamp};

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Schedule {
    pub floors: Vec<Floor>,
    pub events: Vec<Event>,
    /// Local days that are neither expected to be ordinary nor learnt from.
    pub holidays: BTreeSet<Date>,
}

/// The fewest replicas to have serving at the same local times each week.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Floor {
    /// The days on which it begins.
    pub days: Vec<Weekday>,
    pub from: Time,
    /// At or before `from`, this is on the next day.
    pub to: Time,
    pub time_zone: TimeZone,
    pub replicas: u32,
}

/// A time in which the load is expected to be `factor` times its usual self.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Event {
    pub name: String,
    /// Seconds since the Unix epoch.
    pub from: f64,
    pub to: f64,
    pub factor: f64,
}

impl Schedule {
    /// The highest floor that applies at any time from `from` to `to`, at most a day apart.
    pub(crate) fn floor_during(&self, from: Moment, to: Moment) -> Option<&Floor> {
        let (from, to) = (from.epoch_seconds(), to.epoch_seconds());
        self.floors
            .iter()
            .filter(|floor| floor.applies_during(from, to))
            .max_by_key(|floor| floor.replicas)
    }

    /// The largest event under way at any time from `from` to `to`.
    pub(crate) fn event_during(&self, from: Moment, to: Moment) -> Option<&Event> {
        let (from, to) = (from.epoch_seconds(), to.epoch_seconds());
        let under_way = self
            .events
            .iter()
            .filter(|event| event.from <= to && from < event.to);
        under_way.max_by(|a, b| a.factor.total_cmp(&b.factor))
    }
}

impl Floor {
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
        days.filter(|day| self.days.contains(&day.weekday()))
            .any(|day| overlaps(day).unwrap_or(false))
    }
}
