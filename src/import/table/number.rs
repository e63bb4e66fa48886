//! Numbers with either decimal mark, thousands separators and units.

use super::error::NumberFault;
use super::{Kind, Notes, Row, Table, TableError, quoted};
use crate::model::duration::read_duration;

/// The mark between a number's whole part and its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Decimal {
    Point,
    Comma,
}

impl Decimal {
    fn of(mark: char) -> Option<Self> {
        match mark {
            '.' => Some(Self::Point),
            ',' => Some(Self::Comma),
            _ => None,
        }
    }

    fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Point => "point",
            Self::Comma => "comma",
        }
    }
}

/// Whether a cell says that it has no value.
pub(crate) fn is_missing(cell: &str) -> bool {
    const MARKERS: [&str; 13] = [
        "",
        "null",
        "nan",
        "na",
        "n/a",
        "#n/a",
        "none",
        "nil",
        "undefined",
        "no data",
        "-",
        "–",
        "\\N",
    ];
    MARKERS
        .iter()
        .any(|marker| marker.eq_ignore_ascii_case(cell))
}

/// What one number tells of the file's decimal mark.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Evidence {
    None,
    Proves(Decimal),
    /// As in 1.234: this mark is the decimal mark or separates thousands.
    Either(Decimal),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Number<'a> {
    /// With [`Evidence::Either`], the larger reading.
    value: f64,
    evidence: Evidence,
    unit: &'a str,
}

impl<'a> Number<'a> {
    pub(super) fn parse(cell: &'a str) -> Option<Self> {
        let unsigned = cell.strip_prefix(['-', '−', '+']);
        let sign = if cell.starts_with(['-', '−']) {
            -1.0
        } else {
            1.0
        };
        let (digits, rest) = split_digits(unsigned.unwrap_or(cell));
        let (exponent, unit) = split_exponent(rest);
        let unit = unit.trim_start();
        if !unit
            .chars()
            .all(|letter| letter.is_alphabetic() || " /%".contains(letter))
        {
            return None;
        }
        let (plain, mut evidence) = without_separators(digits)?;
        let value: f64 = match (exponent, evidence) {
            ("", _) => plain.parse().ok()?,
            (_, Evidence::Either(mark)) => {
                evidence = Evidence::Proves(mark);
                format!("{}{exponent}", digits.replace(',', "."))
                    .parse()
                    .ok()?
            }
            _ => format!("{plain}{exponent}").parse().ok()?,
        };
        // Adding zero turns -0 into 0.
        value.is_finite().then_some(Self {
            value: sign * value + 0.0,
            evidence,
            unit,
        })
    }
}

/// Digits, with the marks that stand between them.
fn split_digits(text: &str) -> (&str, &str) {
    let is_digit_at = |index: usize| text.as_bytes().get(index).is_some_and(u8::is_ascii_digit);
    let belongs = |(index, letter): &(usize, char)| {
        letter.is_ascii_digit()
            || (".,' ’\u{a0}\u{202f}\u{2009}".contains(*letter)
                && is_digit_at(index + letter.len_utf8()))
    };
    let end = text.char_indices().find(|found| !belongs(found));
    text.split_at(end.map_or(text.len(), |(index, _)| index))
}

fn split_exponent(text: &str) -> (&str, &str) {
    let Some(signed) = text.strip_prefix(['e', 'E']) else {
        return ("", text);
    };
    let digits = signed.strip_prefix(['+', '-']).unwrap_or(signed);
    let rest = digits.trim_start_matches(|letter: char| letter.is_ascii_digit());
    text.split_at(if rest.len() == digits.len() {
        0
    } else {
        text.len() - rest.len()
    })
}

/// The digits as Rust reads them, or `None` if the marks make no sense.
fn without_separators(digits: &str) -> Option<(std::borrow::Cow<'_, str>, Evidence)> {
    let is_mark = |letter: char| !letter.is_ascii_digit();
    let Some((at, last)) = digits.char_indices().rfind(|(_, letter)| is_mark(*letter)) else {
        return Some((digits.into(), Evidence::None));
    };
    let (before, after) = (&digits[..at], &digits[at + last.len_utf8()..]);
    let bare = |text: &str| text.replace(is_mark, "");
    let first = before.chars().find(|letter| is_mark(*letter));
    match (first, Decimal::of(last)) {
        (None, Some(mark)) if is_grouped(digits, last) => {
            Some((bare(digits).into(), Evidence::Either(mark)))
        }
        (None, Some(Decimal::Point)) => Some((digits.into(), Evidence::Proves(Decimal::Point))),
        (None, Some(Decimal::Comma)) => Some((
            digits.replace(',', ".").into(),
            Evidence::Proves(Decimal::Comma),
        )),
        (Some(first), Some(mark)) if first != last => is_grouped(before, first).then(|| {
            (
                format!("{}.{after}", bare(before)).into(),
                Evidence::Proves(mark),
            )
        }),
        (_, mark) => {
            let evidence = mark.map_or(Evidence::None, |mark| Evidence::Proves(mark.other()));
            is_grouped(digits, last).then(|| (bare(digits).into(), evidence))
        }
    }
}

/// As in 1,234,567, or 12,34,567 in India.
fn is_grouped(digits: &str, separator: char) -> bool {
    let mut groups = digits.split(separator);
    let sized = |group: &str, least| {
        (least..=3).contains(&group.len()) && group.bytes().all(|byte| byte.is_ascii_digit())
    };
    groups
        .next()
        .is_some_and(|first| sized(first, 1) && !first.starts_with('0'))
        && groups.next_back().is_some_and(|last| sized(last, 3))
        && groups.all(|group| sized(group, 2))
}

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
