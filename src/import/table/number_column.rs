//! A column of numbers, whose decimal mark is settled by all of them together.

use super::error::NumberFault;
use super::number::{Decimal, Evidence, Number, is_missing};
use super::{Kind, Notes, Row, Table, TableError, quoted};
use crate::model::duration::read_duration;

/// Collects one column's numbers, none of them negative. What 1.234 means is settled at the end,
/// when every other number has had its say.
pub(crate) struct NumberColumn<'t> {
    table: &'t Table<'t>,
    column: usize,
    decimal: Option<Decimal>,
    forced: bool,
    values: Vec<f64>,
    /// Rows that can be read both ways, with their mark.
    open: Vec<(usize, Decimal)>,
    first_open: Option<(usize, String)>,
    has_plain: bool,
}

impl<'t> NumberColumn<'t> {
    pub(crate) fn new(table: &'t Table<'t>, column: usize, decimal: Option<Decimal>) -> Self {
        Self {
            table,
            column,
            decimal,
            forced: decimal.is_some(),
            values: Vec::new(),
            open: Vec::new(),
            first_open: None,
            has_plain: false,
        }
    }

    /// `scale` gives the factor for the unit beside a number, which is mostly "", or refuses it.
    pub(crate) fn push(
        &mut self,
        row: &Row,
        scale: impl FnOnce(&str) -> Option<f64>,
    ) -> Result<(), TableError> {
        let pushed = self.push_number(row, scale);
        pushed.map_err(|fault| self.refusal(row, fault))
    }

    /// As [`Self::push`], and also takes such spellings as `0:01:30`, `1m30s` and `PT90S`, in seconds.
    pub(crate) fn push_duration(
        &mut self,
        row: &Row,
        scale: impl FnOnce(&str) -> Option<f64>,
    ) -> Result<(), TableError> {
        if let Err(fault) = self.push_number(row, scale) {
            let seconds = read_duration(row.cell(self.column)).ok();
            let seconds = seconds
                .filter(|_| matches!(fault, NumberFault::Unreadable | NumberFault::WrongUnit));
            self.push_value(seconds.ok_or_else(|| self.refusal(row, fault))?);
        }
        Ok(())
    }

    /// For a cell that the caller has read.
    pub(crate) fn push_value(&mut self, value: f64) {
        self.values.push(value);
    }

    fn refusal(&self, row: &Row, fault: NumberFault) -> TableError {
        TableError::Number {
            line: row.line,
            cell: row.cell(self.column).to_owned(),
            column: self.table.names()[self.column].clone(),
            fault,
        }
    }

    fn push_number(
        &mut self,
        row: &Row,
        scale: impl FnOnce(&str) -> Option<f64>,
    ) -> Result<(), NumberFault> {
        let cell = row.cell(self.column);
        let Some(number) = Number::parse(cell) else {
            if !is_missing(cell) {
                return Err(NumberFault::Unreadable);
            }
            self.values.push(f64::NAN);
            return Ok(());
        };
        let factor = scale(number.unit).ok_or(NumberFault::WrongUnit)?;
        if number.value < 0.0 {
            return Err(NumberFault::Negative);
        }
        match number.evidence {
            Evidence::None => self.has_plain = true,
            Evidence::Proves(mark) if *self.decimal.get_or_insert(mark) != mark => {
                return Err(match self.forced {
                    true => NumberFault::AgainstFlag(mark),
                    false => NumberFault::AgainstEarlierRows(mark),
                });
            }
            Evidence::Proves(_) => {}
            Evidence::Either(mark) => {
                self.open.push((self.values.len(), mark));
                self.first_open
                    .get_or_insert_with(|| (row.line, cell.to_owned()));
            }
        }
        self.values.push(number.value * factor);
        Ok(())
    }

    /// One value for each row; NaN where it is missing. `whole` says that the column counts things.
    pub(crate) fn finish(mut self, whole: bool, notes: &mut Notes) -> Result<Vec<f64>, TableError> {
        let Some((line, cell)) = &self.first_open else {
            return Ok(self.values);
        };
        let example = quoted(cell);
        let decimal = match self.decimal.or_else(|| {
            *self
                .table
                .shown_decimal
                .get_or_init(|| self.shown_by_other_columns())
        }) {
            Some(decimal) => decimal,
            None => {
                let decimal = self
                    .customary(whole)
                    .ok_or_else(|| TableError::UnclearDecimal {
                        line: *line,
                        cell: cell.clone(),
                    })?;
                if (self.table.layout.delimiter, self.open[0].1) != (b',', Decimal::Point) {
                    let role = if decimal == self.open[0].1 {
                        "the decimal mark"
                    } else {
                        "a thousands separator"
                    };
                    notes.add(format!(
                        "The mark in {example} was read as {role}; --decimal {} says otherwise.",
                        decimal.other().name()
                    ));
                }
                decimal
            }
        };
        for (row, _) in self.open.iter().filter(|(_, mark)| *mark == decimal) {
            self.values[*row] /= 1_000.0;
        }
        Ok(self.values)
    }

    fn shown_by_other_columns(&self) -> Option<Decimal> {
        let table = self.table;
        let mut shown = (0..table.names().len())
            .filter(|column| table.kind(*column) == Kind::Number)
            .flat_map(|column| table.sample(column))
            .filter_map(|cell| match Number::parse(cell)?.evidence {
                Evidence::Proves(mark) => Some(mark),
                _ => None,
            });
        let first = shown.next()?;
        shown.all(|mark| mark == first).then_some(first)
    }

    /// Spreadsheets write semicolons where the decimal mark is a comma, and commas where it is a point.
    fn customary(&self, whole: bool) -> Option<Decimal> {
        let mark = self.open[0].1;
        if self.open.iter().any(|(_, other)| *other != mark) {
            return None;
        }
        match (self.table.layout.delimiter, mark, whole) {
            (b',', Decimal::Comma, _)
            | (b',', Decimal::Point, false)
            | (b'\t', Decimal::Comma, true) => Some(Decimal::Point),
            (b';', Decimal::Point, true) | (b';', Decimal::Comma, false) => Some(Decimal::Comma),
            (b'\t' | b'|', Decimal::Point, false) if !self.has_plain => Some(Decimal::Point),
            _ => None,
        }
    }
}
