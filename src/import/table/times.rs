//! A column of times as seconds since the Unix epoch.

use std::borrow::Cow;
use std::collections::HashSet;

use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::date::{DateOrder, Written, Zone, from_compact};
use super::error::TimeFault;
use super::{
    Counting, Decimal, Kind, Notes, NumberColumn, Row, Table, TableError, TimeUnit, epoch_unit,
    is_missing, words,
};
use crate::model::units::{DAY, counted, epoch_seconds, timestamp};

/// Spreadsheets count days from the end of 1899; this is 1970.
const SERIAL_EPOCH: f64 = 25_569.0;

pub(crate) struct TimeOptions {
    /// The zone of times that state none.
    pub zone: TimeZone,
    /// Whether the user named `zone` for this file.
    pub zone_given: bool,
    pub order: Option<DateOrder>,
    pub decimal: Option<Decimal>,
    /// The unit that the user gave for bare numbers.
    pub unit: Option<TimeUnit>,
    /// Whether elapsed time without a unit can be taken as seconds.
    pub seconds_are_usual: bool,
    /// What bare numbers count, where that is settled already.
    pub counting: Option<Counting>,
}

impl TimeOptions {
    /// Makes later parts of a file follow what `times` settled.
    pub(crate) fn follow(&mut self, times: &Times) {
        self.order = self.order.or(times.order);
        self.counting = self.counting.or(times.counting);
    }
}

#[derive(Debug, Default)]
pub(crate) struct Times {
    /// One for each row; NaN where it is missing.
    pub seconds: Vec<f64>,
    /// Rows in an hour that the clocks repeat, with the distance to their later reading.
    repeated: Vec<(usize, f64)>,
    local: bool,
    order: Option<DateOrder>,
    counting: Option<Counting>,
}

/// How far a log of events has come through an hour that the clocks repeat.
#[derive(Default)]
pub(crate) struct RepeatedHour {
    previous: Option<f64>,
    is_later: bool,
}

/// Reads a zone for a flag.
pub(crate) fn parse_time_zone(name: &str) -> Result<TimeZone, TableError> {
    jiff::fmt::temporal::DateTimeParser::new()
        .parse_time_zone(name)
        .map_err(|_| TableError::UnknownZone)
}

/// One time that must stand on its own, as in JSON: a date with the year first, or an epoch count.
pub(crate) fn instant(text: &str) -> Option<f64> {
    if let Ok(number) = text.parse::<f64>() {
        return Some(number * epoch_unit(number)).filter(|seconds| is_in_calendar(*seconds));
    }
    let written = Written::parse(text)?;
    let east = match written.zone {
        Zone::Offset(east) => east,
        Zone::Unstated => 0,
        Zone::Unclear => return None,
    };
    Some(as_if_utc(written.civil(written.evident_order()?)?)? - f64::from(east))
}

fn is_in_calendar(seconds: f64) -> bool {
    (0.0..2e11).contains(&seconds)
}

fn as_if_utc(civil: DateTime) -> Option<f64> {
    Offset::UTC.to_timestamp(civil).ok().map(epoch_seconds)
}

/// A length of time can be written like a time of day.
fn names_a_length(name: &str) -> bool {
    const LENGTHS: [&str; 9] = [
        "duration", "length", "elapsed", "wait", "hold", "talk", "handle", "service", "response",
    ];
    words(name)
        .iter()
        .any(|word| LENGTHS.contains(&word.as_str()))
}

impl Table<'_> {
    /// Reads `column`, joined with a column of times of day if it holds only dates.
    pub(crate) fn times(
        &self,
        column: usize,
        options: &TimeOptions,
        notes: &mut Notes,
    ) -> Result<Times, TableError> {
        let says_utc = words(&self.names()[column])
            .iter()
            .any(|word| word == "utc" || word == "gmt");
        let zone = if says_utc && !options.zone_given {
            &TimeZone::UTC
        } else {
            &options.zone
        };
        let filled = || self.sample(column).filter(|cell| !is_missing(cell));
        let is_compact = |cell| {
            from_compact(cell)
                .and_then(|date| Written::parse(&date)?.civil(DateOrder::Ymd))
                .is_some()
        };
        let compact = options.unit.is_none() && filled().all(is_compact);
        let times = if self.kind(column) == Kind::Number && !compact {
            self.counted_times(column, zone, options, notes)?
        } else {
            let has_clock = filled().any(|cell| cell.contains(':'));
            let mut clocks = (0..self.names().len())
                .filter(|other| !has_clock && self.kind(*other) == Kind::Clock)
                .filter(|other| !names_a_length(&self.names()[*other]));
            let source = Source {
                column,
                clock: clocks.next(),
                compact,
            };
            self.written_times(&source, zone, options, notes)?
        };
        if times.local && !options.zone_given && !says_utc {
            let zone = zone.iana_name().unwrap_or("local time");
            notes.add(format!(
                "Times without an offset were read as {zone}; --time-zone names another zone."
            ));
        }
        Ok(times)
    }

    fn written_times(
        &self,
        source: &Source,
        zone: &TimeZone,
        options: &TimeOptions,
        notes: &mut Notes,
    ) -> Result<Times, TableError> {
        let open =
            |cell| Written::parse(cell).is_some_and(|written| written.evident_order().is_none());
        let is_open = options.order.is_none() && self.sample(source.column).any(open);
        let mut times = Times {
            order: match is_open {
                true => self.date_order(source, notes)?,
                false => options.order,
            },
            ..Times::default()
        };
        // Where no row tells the orders apart, either gives the same dates.
        let order = times.order.or(is_open.then_some(DateOrder::Dmy));
        self.for_each_row(notes, |row| {
            if is_missing(row.cell(source.column)) {
                times.seconds.push(f64::NAN);
                return Ok(());
            }
            let cell = source.text(row);
            let mut push = || {
                let written = Written::parse(&cell).ok_or(TimeFault::Unreadable)?;
                let order = written.evident_order().or(order);
                let civil = written.civil(order.ok_or(TimeFault::OtherSpelling)?);
                let civil = civil.ok_or(TimeFault::NotInCalendar)?;
                match written.zone {
                    Zone::Offset(east) => times.push(civil, east),
                    Zone::Unclear if !options.zone_given => Err(TimeFault::UnclearZone),
                    Zone::Unclear | Zone::Unstated => times.push_local(civil, zone),
                }
            };
            push().map_err(|fault| TableError::Time {
                line: row.line,
                cell: cell.to_string(),
                fault,
            })
        })?;
        Ok(times)
    }

    /// The one order in which the column's dates all exist; `None` if it makes no difference.
    fn date_order(
        &self,
        source: &Source,
        notes: &mut Notes,
    ) -> Result<Option<DateOrder>, TableError> {
        let (mut day_first, mut month_first, mut short_year) = (false, false, false);
        let mut open = None;
        self.for_each_row(notes, |row| {
            let (line, cell) = (row.line, row.cell(source.column));
            if let Some(written) =
                Written::parse(cell).filter(|written| written.evident_order().is_none())
            {
                short_year |= written.has_short_year();
                match (written.civil(DateOrder::Dmy), written.civil(DateOrder::Mdy)) {
                    (Some(_), None) => day_first = true,
                    (None, Some(_)) => month_first = true,
                    (Some(_), _) if written.is_customarily_day_first() => day_first = true,
                    (one, other) if one != other => {
                        _ = open.get_or_insert_with(|| (line, cell.to_owned()))
                    }
                    _ => {}
                }
            }
            if day_first && month_first {
                let (cell, fault) = (cell.to_owned(), TimeFault::OtherOrder);
                return Err(TableError::Time { line, cell, fault });
            }
            Ok(())
        })?;
        if short_year {
            notes.add(
                "Dates were read with the two-digit year last; --date-order ymd puts it first.",
            );
        }
        match open {
            _ if month_first => Ok(Some(DateOrder::Mdy)),
            _ if day_first => Ok(Some(DateOrder::Dmy)),
            Some((line, cell)) => Err(TableError::UnclearDateOrder { line, cell }),
            None => Ok(None),
        }
    }

    fn counted_times(
        &self,
        column: usize,
        zone: &TimeZone,
        options: &TimeOptions,
        notes: &mut Notes,
    ) -> Result<Times, TableError> {
        let mut numbers = NumberColumn::new(self, column, options.decimal);
        self.for_each_row(notes, |row| {
            numbers.push(row, |unit| unit.is_empty().then_some(1.0))
        })?;
        let counts = numbers.finish(false, notes)?;
        let name = &self.names()[column];
        let mut times = Times {
            counting: options.counting,
            ..Times::default()
        };
        if times.counting.is_none() && !counts.iter().all(|count| count.is_nan()) {
            times.counting = Some(Counting::of(
                name,
                &counts,
                options.unit,
                options.seconds_are_usual,
                notes,
            )?);
        }
        times.seconds.reserve(counts.len());
        for count in counts {
            let pushed = times.push_count(count, zone);
            pushed.map_err(|fault| TableError::CountedTime {
                column: name.clone(),
                count,
                fault,
            })?;
        }
        Ok(times)
    }
}

/// Where a row's time is written.
struct Source {
    column: usize,
    clock: Option<usize>,
    compact: bool,
}

impl Source {
    fn text<'r>(&self, row: &'r Row) -> Cow<'r, str> {
        let cell = row.cell(self.column);
        let spelled_out = if self.compact {
            from_compact(cell)
        } else {
            None
        };
        match (self.clock, spelled_out) {
            (Some(clock), Some(date)) => format!("{} {}", &date[..10], row.cell(clock)).into(),
            (Some(clock), None) => format!("{cell} {}", row.cell(clock)).into(),
            (None, Some(date)) => date.into(),
            (None, None) => cell.into(),
        }
    }
}

impl Times {
    fn push_count(&mut self, count: f64, zone: &TimeZone) -> Result<(), TimeFault> {
        let seconds = match self.counting.filter(|_| !count.is_nan()) {
            Some(Counting::DayNumbers) => {
                let wall = timestamp(((count - SERIAL_EPOCH) * DAY).round());
                return self.push_local(Offset::UTC.to_datetime(wall), zone);
            }
            Some(Counting::Epoch) => count * epoch_unit(count),
            Some(Counting::Units(unit)) => count * unit,
            None => f64::NAN,
        };
        if !seconds.is_nan() && !is_in_calendar(seconds) {
            return Err(TimeFault::TooLarge);
        }
        self.seconds.push(seconds);
        Ok(())
    }

    /// `east` is the offset from UTC in seconds.
    fn push(&mut self, civil: DateTime, east: i32) -> Result<(), TimeFault> {
        let wall = as_if_utc(civil).ok_or(TimeFault::NotInCalendar)?;
        self.seconds.push(wall - f64::from(east));
        Ok(())
    }

    fn push_local(&mut self, civil: DateTime, zone: &TimeZone) -> Result<(), TimeFault> {
        self.local = true;
        let offset = match zone.to_ambiguous_timestamp(civil).offset() {
            AmbiguousOffset::Unambiguous { offset } => offset,
            AmbiguousOffset::Fold { before, after } => {
                self.repeated.push((
                    self.seconds.len(),
                    f64::from(before.seconds() - after.seconds()),
                ));
                before
            }
            AmbiguousOffset::Gap { .. } => {
                let zone = zone.iana_name().unwrap_or("that zone").to_owned();
                return Err(TimeFault::SkippedByClocks { zone });
            }
        };
        self.push(civil, offset.seconds())
    }

    fn runs_backwards(&self) -> bool {
        let falls = self
            .seconds
            .windows(2)
            .filter(|pair| pair[1] < pair[0])
            .count();
        falls
            > self
                .seconds
                .windows(2)
                .filter(|pair| pair[1] > pair[0])
                .count()
    }

    /// Takes the rows of repeated hours, oldest first as far as the file's order tells.
    fn take_repeated(&mut self, notes: &mut Notes) -> Vec<(usize, f64)> {
        let mut repeated = std::mem::take(&mut self.repeated);
        if !repeated.is_empty() {
            let rows = counted(repeated.len() as f64, "row");
            notes.add(format!("The clocks go back and repeat the times of {rows}; the order of the rows decided which came first."));
            if self.runs_backwards() {
                repeated.reverse();
            }
        }
        repeated
    }

    /// For rows at a fixed step: a series' second row with the same local time is the later one.
    pub(crate) fn unfold_steps(&mut self, series_of: impl Fn(usize) -> usize, notes: &mut Notes) {
        let mut seen = HashSet::new();
        for (row, shift) in self.take_repeated(notes) {
            if !seen.insert((series_of(row), self.seconds[row].to_bits())) {
                self.seconds[row] += shift;
            }
        }
    }

    /// For a log of events: the later hour starts where the local time jumps back.
    pub(crate) fn unfold_events(&mut self, hour: &mut RepeatedHour, notes: &mut Notes) {
        for (row, shift) in self.take_repeated(notes) {
            let time = self.seconds[row];
            hour.is_later = hour.previous.replace(time).is_some_and(|previous| {
                (hour.is_later || time < previous - shift / 4.0) && (time - previous).abs() < DAY
            });
            if hour.is_later {
                self.seconds[row] += shift;
            }
        }
    }
}
