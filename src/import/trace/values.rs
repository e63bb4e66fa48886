//! The values of one chosen column, in an observation's units.

use super::names::{self, Field};
use super::{Reading, TraceError, Unit};
use crate::import::table::{
    NumberColumn, Row, Table, TableError, TimeUnit, key, quoted, seconds_in,
};
use crate::model::duration::sixtieths;
use crate::model::units::MINUTE;

/// How far a file's mean duration may be from the configured one and still tell its unit.
const PLAUSIBLE_FACTOR: f64 = 20.0;

pub(super) struct Values<'t> {
    name: &'t str,
    column: usize,
    numbers: NumberColumn<'t>,
    field: Field,
    /// For each row of durations, whether it has no unit beside it.
    bare: Vec<bool>,
    /// Whether any duration is written as `1:30`, and whether any as `1:01:30`.
    clocks: (bool, bool),
    /// The unit of traffic that the cells state.
    unit: Option<Unit>,
}

impl<'t> Values<'t> {
    pub(super) fn new(table: &'t Table, column: usize, field: Field, reading: &Reading) -> Self {
        Self {
            name: &table.names()[column],
            numbers: NumberColumn::new(table, column, reading.options.decimal),
            column,
            field,
            clocks: (false, false),
            bare: Vec::new(),
            unit: None,
        }
    }

    fn holds_durations(&self) -> bool {
        matches!(
            self.field,
            Field::ServiceTime | Field::ResponseTime | Field::MeanOf(_)
        )
    }

    pub(super) fn push(&mut self, row: &Row) -> Result<(), TableError> {
        if self.holds_durations() {
            return self.push_duration(row);
        }
        let pushed = self.push_number(row);
        // A percentage or `#DIV/0!` is not what these fields mean, and the rest is good without them.
        if pushed.is_err() && matches!(self.field, Field::ErrorRate | Field::Cpu | Field::Queued) {
            self.numbers.push_value(f64::NAN);
            return Ok(());
        }
        pushed
    }

    fn push_number(&mut self, row: &Row) -> Result<(), TableError> {
        self.numbers.push(row, |beside| match self.field {
            Field::Attainment
                if beside == "%" || (beside.is_empty() && key(self.name).contains("percent")) =>
            {
                Some(0.01)
            }
            _ if beside.is_empty() => Some(1.0),
            Field::Traffic | Field::Completions => {
                let (factor, unit) = names::beside_number(beside)?;
                self.unit = self.unit.or(unit);
                (unit.is_none() || unit == self.unit).then_some(factor)
            }
            _ => None,
        })
    }

    fn push_duration(&mut self, row: &Row) -> Result<(), TableError> {
        let (cell, mut bare) = (row.cell(self.column), false);
        if let Some(count) = sixtieths(cell) {
            (bare, self.clocks.0) = (true, true);
            self.numbers.push_value(count);
        } else if cell == "-1" {
            // Load balancers write this for a request that no server answered.
            self.numbers.push_value(f64::NAN);
        } else {
            self.clocks.1 |= cell.contains(':');
            self.numbers.push_duration(row, |beside| {
                bare = beside.is_empty();
                if bare { Some(1.0) } else { seconds_in(beside) }
            })?;
        }
        self.bare.push(bare);
        Ok(())
    }

    /// The unit of traffic that the cells or the name state.
    pub(super) fn unit(&self) -> Option<Unit> {
        self.unit.or_else(|| names::unit(self.name))
    }

    /// One for each row; NaN where it is missing. `bare_unit` is the seconds in a duration without
    /// a unit; it is set here if it is not known yet, for later parts of the file.
    pub(super) fn finish(
        self,
        bare_unit: &mut Option<f64>,
        reading: &mut Reading,
    ) -> Result<Vec<f64>, TraceError> {
        let counts = matches!(
            reading.options.unit.or(self.unit()),
            Some(Unit::Count | Unit::Counter)
        ) && names::magnitude(self.name) == 1.0;
        let (durations, name) = (self.holds_durations(), self.name);
        let mut values = self
            .numbers
            .finish(self.field == Field::Traffic && counts, &mut reading.notes)?;
        let magnitude = names::magnitude(name);
        if self.field == Field::Traffic && magnitude != 1.0 {
            reading.notes.add(format!(
                "Column {} was multiplied by {magnitude}, as its name says.",
                quoted(name)
            ));
            values.iter_mut().for_each(|value| *value *= magnitude);
        }
        if self.field == Field::Attainment && values.iter().any(|share| *share > 1.0) {
            return Err(TraceError::ShareAboveOne(name.to_owned()));
        }
        let bare = || {
            values
                .iter()
                .zip(&self.bare)
                .filter(|(_, bare)| **bare)
                .map(|(value, _)| value)
        };
        if bare().next().is_some() {
            let given = reading.options.duration_unit.map(TimeUnit::seconds);
            let unit = match given
                .or(*bare_unit)
                .or_else(|| names::named_duration_unit(name))
            {
                Some(stated) => stated,
                // Beside 1:01:30, 1:30 has lost its hours.
                None if self.clocks == (true, true) => 1.0,
                // Waiting can make a response any length, so its size tells nothing.
                None if self.field != Field::ServiceTime => 1.0,
                None => {
                    let mean = bare().sum::<f64>() / bare().count() as f64;
                    likely_unit(name, mean, self.clocks.0, reading)?
                }
            };
            *bare_unit = Some(unit);
            values
                .iter_mut()
                .zip(self.bare)
                .filter(|(_, bare)| *bare)
                .for_each(|(value, _)| *value *= unit);
        }
        if durations && values.iter().any(|seconds| *seconds > 1e8) {
            return Err(TraceError::DurationOfYears(name.to_owned()));
        }
        Ok(values)
    }
}

/// An observation's fields are in seconds. For other names, the configured service times tell
/// seconds from milliseconds, since those are a thousand times apart.
fn likely_unit(
    name: &str,
    mean: f64,
    on_a_clock: bool,
    reading: &mut Reading,
) -> Result<f64, TraceError> {
    let configured = || reading.pool.classes.iter().map(|class| class.service_time);
    let plausible = configured().fold(f64::MAX, f64::min) / PLAUSIBLE_FACTOR
        ..configured().fold(0.0, f64::max) * PLAUSIBLE_FACTOR;
    let units: &[(f64, &str)] = match on_a_clock {
        true => &[(1.0, "minutes and seconds"), (MINUTE, "hours and minutes")],
        false => &[
            (1.0, "seconds"),
            (1e-3, "milliseconds"),
            (1e-6, "microseconds"),
            (1e-9, "nanoseconds"),
        ],
    };
    let fitting: Vec<_> = units
        .iter()
        .filter(|(unit, _)| plausible.contains(&(mean * unit)))
        .collect();
    let is_field = !on_a_clock && matches!(key(name).as_str(), "servicetime" | "responsetime");
    let (column, name) = (name.to_owned(), quoted(name));
    match fitting[..] {
        [] | [(1.0, _), ..] if is_field => Ok(1.0),
        [(unit, words)] if !is_field => {
            reading.notes.add(format!("Column {name} names no unit and was read as {words}, which fits the times in the configuration; --duration-unit says otherwise."));
            Ok(*unit)
        }
        _ if on_a_clock => Err(TraceError::UnclearClock(column)),
        _ => Err(TraceError::UnclearDurationUnit { column, mean }),
    }
}
