//! A column of times as seconds since the Unix epoch.

use std::borrow::Cow;
use std::collections::HashSet;

use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::date::{DateOrder, Written, Zone, from_compact};
use super::{
    Decimal, Kind, Notes, NumberColumn, Row, Table, is_missing, quoted, seconds_in, words,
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
}

#[derive(Debug, Default)]
pub(crate) struct Times {
    /// One for each row; NaN where it is missing.
    pub seconds: Vec<f64>,
    /// Rows in an hour that the clocks repeat, with the distance to their later reading.
    repeated: Vec<(usize, f64)>,
    local: bool,
}

/// Reads a zone for a flag.
pub(crate) fn parse_time_zone(name: &str) -> Result<TimeZone, String> {
    jiff::fmt::temporal::DateTimeParser::new()
        .parse_time_zone(name)
        .map_err(|_| "write a name such as Europe/Berlin, or an offset such as +02:00".to_owned())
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

/// Since 1973 the sizes of counts of seconds, milliseconds and so on have not overlapped.
fn epoch_unit(count: f64) -> f64 {
    match count {
        ..1e11 => 1.0,
        ..1e14 => 1e-3,
        ..1e17 => 1e-6,
        _ => 1e-9,
    }
}

fn as_if_utc(civil: DateTime) -> Option<f64> {
    Offset::UTC.to_timestamp(civil).ok().map(epoch_seconds)
}

impl Table<'_> {
    /// Reads `column`, joined with a column of times of day if it holds only dates.
    pub(crate) fn times(
        &self,
        column: usize,
        options: &TimeOptions,
        notes: &mut Notes,
    ) -> Result<Times, String> {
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
        let compact = filled().all(is_compact);
        let times = if self.kind(column) == Kind::Number && !compact {
            self.numeric_times(column, zone, options.decimal, notes)?
        } else {
            let has_clock = filled().any(|cell| cell.contains(':'));
            let mut clocks = (0..self.names().len())
                .filter(|other| !has_clock && self.kind(*other) == Kind::Clock);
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
    ) -> Result<Times, String> {
        let open =
            |cell| Written::parse(cell).is_some_and(|written| written.evident_order().is_none());
        let order = match options.order {
            None if self.sample(source.column).any(open) => Some(self.date_order(source, notes)?),
            given => given,
        };
        let mut times = Times::default();
        self.for_each_row(notes, |row| {
            if is_missing(row.cell(source.column)) {
                times.seconds.push(f64::NAN);
                return Ok(());
            }
            let cell = source.text(row);
            let wrong = |what: &str| format!("{} {what}", quoted(&cell));
            let written = Written::parse(&cell).ok_or_else(|| {
                wrong("is not a date and time; write it like 2026-03-02T09:00:00Z")
            })?;
            let order = written.evident_order().or(order);
            let order = order
                .ok_or_else(|| wrong("is spelled unlike the first rows; pass --date-order"))?;
            let impossible = || wrong("is not in the calendar; correct it, or check --date-order");
            let civil = written.civil(order).ok_or_else(impossible)?;
            match written.zone {
                Zone::Offset(east) => times
                    .seconds
                    .push(as_if_utc(civil).ok_or_else(impossible)? - f64::from(east)),
                Zone::Unclear if !options.zone_given => {
                    return Err(wrong(
                        "ends in a zone that has no one meaning; pass --time-zone",
                    ));
                }
                Zone::Unclear | Zone::Unstated => times.push_local(civil, zone)?,
            }
            Ok(())
        })?;
        Ok(times)
    }

    /// The one order in which the column's dates all exist.
    fn date_order(&self, source: &Source, notes: &mut Notes) -> Result<DateOrder, String> {
        let (mut day_first, mut month_first, mut short_year) = (false, false, false);
        let mut open = None;
        self.for_each_row(notes, |row| {
            let cell = row.cell(source.column);
            if let Some(written) = Written::parse(cell).filter(|written| written.evident_order().is_none()) {
                short_year |= written.has_short_year();
                match (written.civil(DateOrder::Dmy), written.civil(DateOrder::Mdy)) {
                    (Some(_), None) => day_first = true,
                    (None, Some(_)) => month_first = true,
                    (Some(_), _) if written.is_customarily_day_first() => day_first = true,
                    (one, other) if one != other => _ = open.get_or_insert_with(|| (row.line, quoted(cell))),
                    _ => {}
                }
            }
            if day_first && month_first {
                return Err(format!("{} puts day and month in another order than earlier rows; write all dates one way, or pass --date-order", quoted(cell)));
            }
            Ok(())
        })?;
        if short_year {
            notes.add(
                "Dates were read with the two-digit year last; --date-order ymd puts it first.",
            );
        }
        match open {
            _ if month_first => Ok(DateOrder::Mdy),
            Some((line, cell)) if !day_first => Err(format!(
                "line {line}: the date {cell} may have the day or the month first, and no row settles it; pass --date-order dmy or --date-order mdy"
            )),
            _ => Ok(DateOrder::Dmy),
        }
    }

    fn numeric_times(
        &self,
        column: usize,
        zone: &TimeZone,
        decimal: Option<Decimal>,
        notes: &mut Notes,
    ) -> Result<Times, String> {
        let mut numbers = NumberColumn::new(self, column, decimal);
        self.for_each_row(notes, |row| {
            numbers.push(row, |unit| unit.is_empty().then_some(1.0))
        })?;
        let mut seconds = numbers.finish(false, notes)?;
        let least = seconds.iter().copied().fold(f64::INFINITY, f64::min);
        let most = seconds.iter().copied().fold(0.0, f64::max);
        let name = &self.names()[column];
        let named_unit = words(name).iter().rev().find_map(|word| seconds_in(word));
        let name = quoted(name);
        if named_unit.is_none_or(|unit| unit == DAY) && least >= 30_000.0 && most < 70_000.0 {
            notes.add(format!("Column {name} was read as a spreadsheet's day numbers; if it holds seconds, end its name in \"_s\"."));
            let mut times = Times::default();
            for days in seconds {
                if days.is_nan() {
                    times.seconds.push(days);
                } else {
                    let wall = timestamp(((days - SERIAL_EPOCH) * DAY).round());
                    times.push_local(Offset::UTC.to_datetime(wall), zone)?;
                }
            }
            return Ok(times);
        }
        let elapsed = least < 1e8;
        if elapsed && most >= 1e9 && named_unit.is_none() {
            return Err(format!(
                "column {name} holds both {least} and {most}, which cannot both be epoch times; correct or remove the wrong row"
            ));
        }
        if elapsed {
            let unit = crate::model::units::in_words(named_unit.unwrap_or(1.0));
            notes.add(format!(
                "Column {name} was read as time elapsed in units of {unit}, from 1970-01-01."
            ));
        }
        for time in seconds.iter_mut().filter(|time| !time.is_nan()) {
            let count = *time;
            *time *= if elapsed {
                named_unit.unwrap_or(1.0)
            } else {
                epoch_unit(count)
            };
            if !is_in_calendar(*time) {
                return Err(format!(
                    "{count:e} in column {name} is too large for a time; correct it, or pass --time-column"
                ));
            }
        }
        Ok(Times {
            seconds,
            ..Times::default()
        })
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
    fn push_local(&mut self, civil: DateTime, zone: &TimeZone) -> Result<(), String> {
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
                let zone = zone.iana_name().unwrap_or("that zone");
                return Err(format!(
                    "{civil} does not exist in {zone}, where the clocks skip it; pass the file's own zone with --time-zone"
                ));
            }
        };
        let wall =
            as_if_utc(civil).ok_or_else(|| format!("{civil} is out of range; correct it"))?;
        self.seconds.push(wall - f64::from(offset.seconds()));
        Ok(())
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
    pub(crate) fn unfold_events(&mut self, notes: &mut Notes) {
        let (mut previous, mut later) = (f64::NEG_INFINITY, false);
        for (row, shift) in self.take_repeated(notes) {
            let time = self.seconds[row];
            later = (later || time < previous - shift / 4.0) && (time - previous).abs() < DAY;
            previous = time;
            if later {
                self.seconds[row] += shift;
            }
        }
    }
}
