//! A pool's `floors`, `events` and `holidays`.

use std::collections::BTreeSet;
use std::path::Path;

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time, Weekday};
use jiff::tz::TimeZone;
use serde::Deserialize;
use toml::{Table, Value};

use super::names::time_zone;
use super::{Invalid, require, section, suggestion};
use crate::import::calendar;
use crate::model::PoolSettings;
use crate::model::schedule::{Event, Floor, Occasion, Recurrence, Schedule};
use crate::model::units::{WEEKDAYS, epoch_seconds};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FloorSection {
    replicas: u32,
    from: String,
    to: String,
    days: Option<Vec<String>>,
    days_of_month: Option<Vec<Value>>,
    time_zone: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EventSection {
    name: Option<String>,
    from: String,
    to: String,
    factor: f64,
    days: Option<Vec<String>>,
    days_of_month: Option<Vec<Value>>,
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

/// The days that are listed, and those of an iCalendar file.
pub(super) fn holidays(
    listed: &[Value],
    file: Option<&Path>,
    zone: &TimeZone,
) -> Result<BTreeSet<Date>, Invalid> {
    let date = |value: &Value| {
        let text = value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned);
        let date = Date::strptime("%Y-%m-%d", text.trim()).ok();
        date.filter(|date| date.year() >= 1970).ok_or_else(|| {
            let mend = "write it like \"2027-12-25\", and name a calendar in `holidays_file`";
            Invalid::new("holidays", format!("{text:?} is not a date; {mend}"))
        })
    };
    let mut days = listed
        .iter()
        .map(date)
        .collect::<Result<BTreeSet<_>, _>>()?;
    if let Some(file) = file {
        let refused = |cause| Invalid::new("holidays_file", format!("{} {cause}", file.display()));
        days.extend(calendar::days_in(file, zone).map_err(refused)?);
    }
    Ok(days)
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
    let zone = zone(given.time_zone, pool)?;
    Ok(Floor {
        when: recurrence(
            [&given.from, &given.to],
            given.days,
            given.days_of_month,
            zone,
        )?,
        replicas: given.replicas,
    })
}

fn recurrence(
    [from, to]: [&str; 2],
    days: Option<Vec<String>>,
    days_of_month: Option<Vec<Value>>,
    time_zone: TimeZone,
) -> Result<Recurrence, Invalid> {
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
    let days = days.unwrap_or_else(|| WEEKDAYS.map(str::to_owned).to_vec());
    require(
        !days.is_empty(),
        "days",
        "is empty; list days, or remove it for every day",
    )?;
    require(
        days_of_month.as_ref().is_none_or(|days| !days.is_empty()),
        "days_of_month",
        "is empty; list days such as [1, 15, \"last\"], or remove it",
    )?;
    Ok(Recurrence {
        days_of_month: (days_of_month.iter().flatten().map(day_of_month))
            .collect::<Result<_, _>>()?,
        days: days
            .iter()
            .map(|name| weekday(name))
            .collect::<Result<_, _>>()?,
        from: time("from", from)?,
        to: time("to", to)?,
        time_zone,
    })
}

fn day_of_month(given: &Value) -> Result<i8, Invalid> {
    match given {
        Value::Integer(day @ (1..=31 | -31..=-1)) => Ok(*day as i8),
        Value::String(word) if word.eq_ignore_ascii_case("last") => Ok(-1),
        _ => Err(Invalid::new(
            "days_of_month",
            format!(
                "{given} is no day of a month; write 1 to 31, \"last\", or -2 for the day before the last"
            ),
        )),
    }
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
    let (zone, times) = (zone(given.time_zone, pool)?, [&*given.from, &given.to]);
    let when = if given.days_of_month.is_some() {
        Occasion::Recurring(recurrence(times, given.days, given.days_of_month, zone)?)
    } else {
        let weekly =
            "needs `days_of_month`; what comes each week is learnt, or can be given a floor";
        require(given.days.is_none(), "days", weekly)?;
        once(times, &zone)?
    };
    require(
        (1.0..=1_000.0).contains(&given.factor),
        "factor",
        "must be from 1 to 1000: the load expected, over the usual load",
    )?;
    Ok(Event {
        name: given.name.unwrap_or(given.from),
        when,
        factor: given.factor,
    })
}

fn once([from, to]: [&str; 2], zone: &TimeZone) -> Result<Occasion, Invalid> {
    let instant = |key, text: &str| {
        let local = || zone.to_timestamp(text.parse::<DateTime>()?);
        let parsed = text.parse::<Timestamp>().or_else(|_| local());
        parsed.map(epoch_seconds).map_err(|_| {
            Invalid::new(
                key,
                format!("{text:?} is not a date and time; write it like \"2027-11-26 09:00\", or add `days_of_month`"),
            )
        })
    };
    let (from, to) = (instant("from", from)?, instant("to", to)?);
    require(from < to, "to", "must be after `from`")?;
    Ok(Occasion::Once { from, to })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::model::Moment;

    fn schedule_in(folder: &Path, keys: &str) -> Result<Schedule, String> {
        let pool =
            "time_zone = 'Asia/Tokyo'\nclasses.all.sla = { within = '1s', probability = 0.9 }";
        let config = Config::parse(
            &format!("[pools.web]\n{pool}\n{keys}"),
            &folder.join("p.toml"),
        );
        let config = config.map_err(|error| error.to_string())?;
        Ok(config.pools["web"].settings.schedule.clone())
    }

    /// The days from 2028-01-01 to 04-30 at whose `hour` in Tokyo the floor or the event holds.
    fn days_held(keys: &str, hour: i8) -> String {
        let schedule = schedule_in(Path::new(""), keys).unwrap();
        let holds = |day: &Date| {
            let time = Moment::from(
                day.at(hour, 0, 0, 0)
                    .in_tz("Asia/Tokyo")
                    .unwrap()
                    .timestamp(),
            );
            schedule.floor_during(time, time).is_some()
                || schedule.event_during(time, time).is_some()
        };
        let days = jiff::civil::date(2028, 1, 1).series(jiff::Span::new().days(1));
        let held = days.take(121).filter(holds);
        Vec::from_iter(held.map(|day| day.strftime("%m-%d").to_string())).join(" ")
    }

    #[test]
    fn floors_and_events_keep_to_their_days_of_the_month() {
        for kind in ["floors = [{ replicas = 9", "events = [{ factor = 2"] {
            let held = |days: &str, hour| {
                days_held(
                    &format!("{kind}, from = '22:00', to = '02:00', days_of_month = {days} }}]"),
                    hour,
                )
            };
            assert_eq!(held("['last']", 23), "01-31 02-29 03-31 04-30");
            assert_eq!(held("['last']", 1), "01-01 02-01 03-01 04-01");
            assert_eq!(held("['last']", 12), "");
            assert_eq!(held("[31]", 23), "01-31 03-31");
            assert_eq!(held("[15, -31]", 23), "01-01 01-15 02-15 03-01 03-15 04-15");
            assert_eq!(
                held("[1, 2, 3, 4, 5, 6, 7], days = ['mon']", 23),
                "01-03 02-07 03-06 04-03"
            );
        }
    }

    #[test]
    fn listed_holidays_join_those_of_the_calendar() {
        let folder = tempfile::tempdir().unwrap();
        let calendar =
            "BEGIN:VCALENDAR\nBEGIN:VEVENT\nDTSTART;VALUE=DATE:20270503\nEND:VEVENT\nEND:VCALENDAR";
        std::fs::write(folder.path().join("days.ics"), calendar).unwrap();
        let keys = "holidays = [2027-12-25, '2027-01-01']\nholidays_file = 'days.ics'";
        let days = schedule_in(folder.path(), keys).unwrap().holidays;
        assert_eq!(
            Vec::from_iter(days.iter().map(Date::to_string)),
            ["2027-01-01", "2027-05-03", "2027-12-25"]
        );
    }

    #[test]
    fn what_is_wrong_is_named() {
        let floor = |days| {
            format!(
                "floors = [{{ replicas = 9, from = '9:00', to = '10:00', days_of_month = {days} }}]"
            )
        };
        let weekly = "events = [{ factor = 2, from = '9:00', to = '10:00', days = ['mon'] }]";
        for (keys, cause) in [
            (floor("[0]"), "days_of_month: 0 is no day"),
            (floor("[32]"), "days_of_month: 32 is no day"),
            (floor("[]"), "days_of_month: is empty"),
            (weekly.to_owned(), "days: needs `days_of_month`"),
            (
                "holidays = ['2027-02-29']".to_owned(),
                "holidays: \"2027-02-29\" is not a date",
            ),
            ("holidays = ['25-12-27']".to_owned(), "is not a date"),
            (
                "holidays_file = 'none.ics'".to_owned(),
                "none.ics cannot be read",
            ),
        ] {
            let error = schedule_in(Path::new(""), &keys).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
