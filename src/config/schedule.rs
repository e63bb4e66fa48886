//! A pool's `floors` and `events`.

use jiff::Timestamp;
use jiff::civil::{DateTime, Time, Weekday};
use jiff::tz::TimeZone;
use serde::Deserialize;
use toml::{Table, Value};

use super::names::time_zone;
use super::{Invalid, require, section, suggestion};
use crate::model::PoolSettings;
use crate::model::schedule::{Event, Floor, Schedule};
use crate::model::units::{WEEKDAYS, epoch_seconds};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FloorSection {
    replicas: u32,
    from: String,
    to: String,
    days: Option<Vec<String>>,
    time_zone: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EventSection {
    name: Option<String>,
    from: String,
    to: String,
    factor: f64,
    time_zone: Option<String>,
}

pub(super) fn read(
    floors: Vec<Table>,
    events: Vec<Table>,
    pool: &PoolSettings,
) -> Result<Schedule, Invalid> {
    Ok(Schedule {
        floors: each("floors", floors, |table| floor(section(table)?, pool))?,
        events: each("events", events, |table| event(section(table)?, pool))?,
        holidays: Default::default(),
    })
}

fn each<T>(
    key: &str,
    tables: Vec<Table>,
    read: impl Fn(Table) -> Result<T, Invalid>,
) -> Result<Vec<T>, Invalid> {
    // TOML's own dates and times are as good as quoted ones.
    let quoted = |(key, value)| match value {
        Value::Datetime(time) => (key, Value::String(time.to_string())),
        other => (key, other),
    };
    let read = |(index, table): (usize, Table)| {
        read(table.into_iter().map(quoted).collect())
            .map_err(|invalid| invalid.under(index).under(key))
    };
    tables.into_iter().enumerate().map(read).collect()
}

fn zone(name: Option<String>, pool: &PoolSettings) -> Result<TimeZone, Invalid> {
    name.map_or(Ok(pool.time_zone.clone()), |name| time_zone(&name))
}

fn floor(given: FloorSection, pool: &PoolSettings) -> Result<Floor, Invalid> {
    let message = format!(
        "is above max_replicas ({}); lower it or raise that",
        pool.max_replicas
    );
    require(given.replicas <= pool.max_replicas, "replicas", message)?;
    let time = |key, text: &str| match text {
        "24:00" => Ok(Time::midnight()),
        _ => Time::strptime("%H:%M", text)
            .or_else(|_| Time::strptime("%H:%M:%S", text))
            .map_err(|_| {
                Invalid::new(
                    key,
                    format!("{text:?} is not a time of day; write it like \"09:00\""),
                )
            }),
    };
    let days = given
        .days
        .unwrap_or_else(|| WEEKDAYS.map(str::to_owned).to_vec());
    require(
        !days.is_empty(),
        "days",
        "is empty; list days, or remove it for every day",
    )?;
    Ok(Floor {
        days: days
            .iter()
            .map(|name| weekday(name))
            .collect::<Result<_, _>>()?,
        from: time("from", &given.from)?,
        to: time("to", &given.to)?,
        time_zone: zone(given.time_zone, pool)?,
        replicas: given.replicas,
    })
}

fn weekday(name: &str) -> Result<Weekday, Invalid> {
    let lower = name.to_lowercase();
    let named = WEEKDAYS
        .iter()
        .zip(Weekday::Monday.cycle_forward())
        .find(|(day, _)| lower.len() >= 3 && day.starts_with(&lower));
    named.map(|(_, day)| day).ok_or_else(|| {
        Invalid::new(
            "days",
            format!("{name:?} is not a day; {}", suggestion(name, &WEEKDAYS)),
        )
    })
}

fn event(given: EventSection, pool: &PoolSettings) -> Result<Event, Invalid> {
    let zone = zone(given.time_zone, pool)?;
    let instant = |key, text: &str| {
        let local = || zone.to_timestamp(text.parse::<DateTime>()?);
        let parsed = text.parse::<Timestamp>().or_else(|_| local());
        parsed.map(epoch_seconds).map_err(|_| {
            Invalid::new(
                key,
                format!("{text:?} is not a date and time; write it like \"2027-11-26 09:00\""),
            )
        })
    };
    let (from, to) = (instant("from", &given.from)?, instant("to", &given.to)?);
    require(from < to, "to", "must be after `from`")?;
    require(
        (1.0..=1_000.0).contains(&given.factor),
        "factor",
        "must be from 1 to 1000: the load expected, over the usual load",
    )?;
    Ok(Event {
        name: given.name.unwrap_or(given.from),
        from,
        to,
        factor: given.factor,
    })
}
