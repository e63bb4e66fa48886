//! The values of one chosen column, in an observation's units.

use super::names::{self, Field};
use super::{Reading, Unit};
use crate::import::table::{NumberColumn, Row, Table, key, quoted, seconds_in};

pub(super) struct Values<'t> {
    name: &'t str,
    numbers: NumberColumn<'t>,
    field: Field,
    /// For each row of durations, whether it has no unit beside it.
    bare: Vec<bool>,
    /// The unit of traffic that the cells state.
    unit: Option<Unit>,
}

impl<'t> Values<'t> {
    pub(super) fn new(table: &'t Table, column: usize, field: Field, reading: &Reading) -> Self {
        Self {
            name: &table.names()[column],
            numbers: NumberColumn::new(table, column, reading.options.decimal),
            field,
            bare: Vec::new(),
            unit: None,
        }
    }

    fn holds_durations(&self) -> bool {
        matches!(self.field, Field::ServiceTime | Field::ResponseTime)
    }

    pub(super) fn push(&mut self, row: &Row) -> Result<(), String> {
        let (durations, mut bare) = (self.holds_durations(), false);
        self.numbers.push(row, |beside| {
            bare = beside.is_empty();
            match self.field {
                Field::Attainment
                    if beside == "%" || (bare && key(self.name).contains("percent")) =>
                {
                    Some(0.01)
                }
                _ if bare => Some(1.0),
                _ if durations => seconds_in(beside),
                Field::Traffic => {
                    let (factor, unit) = names::beside_number(beside)?;
                    self.unit = self.unit.or(unit);
                    (unit.is_none() || unit == self.unit).then_some(factor)
                }
                _ => None,
            }
        })?;
        self.bare.extend(durations.then_some(bare));
        Ok(())
    }

    /// The unit of traffic that the cells or the name state.
    pub(super) fn unit(&self) -> Option<Unit> {
        self.unit.or_else(|| names::unit(self.name))
    }

    /// One for each row; NaN where it is missing.
    pub(super) fn finish(self, reading: &mut Reading) -> Result<Vec<f64>, String> {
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
            return Err(format!(
                "column {} has a share above 1; write 95% as 0.95, or put % in its name",
                quoted(name)
            ));
        }
        let bare = || {
            values
                .iter()
                .zip(&self.bare)
                .filter(|(_, bare)| **bare)
                .map(|(value, _)| value)
        };
        if bare().next().is_some() {
            let given = reading.options.duration_unit.map(|unit| unit.seconds());
            let unit = match given.or_else(|| names::named_duration_unit(name)) {
                Some(stated) => stated,
                // Waiting can make a response any length, so its size tells nothing.
                None if self.field == Field::ResponseTime => 1.0,
                None => likely_unit(name, bare().sum::<f64>() / bare().count() as f64, reading)?,
            };
            values
                .iter_mut()
                .zip(self.bare)
                .filter(|(_, bare)| *bare)
                .for_each(|(value, _)| *value *= unit);
        }
        if durations && values.iter().any(|seconds| *seconds > 1e8) {
            return Err(format!(
                "column {} has a duration of years; check --duration-column and --duration-unit",
                quoted(name)
            ));
        }
        Ok(values)
    }
}

/// An observation's fields are in seconds. For other names, the configured service times tell
/// seconds from milliseconds, since those are a thousand times apart.
fn likely_unit(name: &str, mean: f64, reading: &mut Reading) -> Result<f64, String> {
    let configured = || reading.pool.classes.iter().map(|class| class.service_time);
    let plausible =
        configured().fold(f64::MAX, f64::min) / 20.0..configured().fold(0.0, f64::max) * 20.0;
    let units = [
        (1.0, "seconds"),
        (1e-3, "milliseconds"),
        (1e-6, "microseconds"),
    ];
    let fitting: Vec<_> = units
        .iter()
        .filter(|(unit, _)| plausible.contains(&(mean * unit)))
        .collect();
    let is_field = matches!(key(name).as_str(), "servicetime" | "responsetime");
    let name = quoted(name);
    match fitting[..] {
        [] | [(1.0, _), ..] if is_field => Ok(1.0),
        [(unit, words)] if !is_field => {
            reading.notes.add(format!("Column {name} names no unit and was read as {words}, which fits the configured service time; --duration-unit says otherwise."));
            Ok(*unit)
        }
        _ => Err(format!(
            "the unit of column {name}, whose mean is {mean:.3}, is unclear; pass --duration-unit s, ms, us or ns"
        )),
    }
}
