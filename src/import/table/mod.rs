//! The one tolerant reader of delimited tables.
//!
//! Whatever it assumes or skips it says in `notes`. What it cannot settle is an error that names
//! the line, the value and the flag.

mod date;
mod layout;
mod number;
mod records;
#[cfg(test)]
mod tests;
mod times;

pub(crate) use date::DateOrder;
pub(crate) use layout::Kind;
pub(crate) use number::{Decimal, NumberColumn, is_missing};
pub(crate) use records::Row;
pub(crate) use times::{TimeOptions, Times, instant, parse_time_zone};

use crate::model::units::counted;

/// A view of the text: rows are split again on each pass, so memory stays near the file's size.
pub(crate) struct Table<'a> {
    layout: layout::Layout<'a>,
    /// The decimal mark that the first rows prove, once a column has asked.
    shown_decimal: std::cell::OnceCell<Option<Decimal>>,
}

impl<'a> Table<'a> {
    /// `is_known` tells the column names that the caller expects, which marks the header among titles.
    pub(crate) fn parse(
        text: &'a str,
        is_known: &dyn Fn(&str) -> bool,
        notes: &mut Notes,
    ) -> Result<Self, String> {
        let layout = layout::find(text, is_known)?;
        if layout.header.is_none() {
            notes.add("There is no header, so columns are known by number.");
        }
        if layout.skipped > 0 {
            notes.add(format!(
                "Skipped {} of titles or units above the data.",
                counted(layout.skipped as f64, "line")
            ));
        }
        Ok(Self {
            layout,
            shown_decimal: std::cell::OnceCell::new(),
        })
    }

    pub(crate) fn names(&self) -> &[String] {
        &self.layout.names
    }

    /// What the column's first rows mostly hold.
    pub(crate) fn kind(&self, column: usize) -> Kind {
        self.layout.kinds[column]
    }

    /// The column's cells in the first rows.
    pub(crate) fn sample(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.layout.sample.iter().map(move |row| row.cell(column))
    }

    /// The column that the user gave to `flag`, by name or by number from 1.
    pub(crate) fn column(&self, given: &str, flag: &str) -> Result<usize, String> {
        let names = self.names();
        let by_number = || {
            given
                .parse::<usize>()
                .ok()?
                .checked_sub(1)
                .filter(|column| *column < names.len())
        };
        names
            .iter()
            .position(|name| name == given.trim())
            .or_else(|| names.iter().position(|name| same_name(name, given)))
            .or_else(by_number)
            .ok_or_else(|| {
                format!(
                    "{flag} {given:?} is not a column; the columns are {}",
                    listed(names)
                )
            })
    }

    /// Visits each row of data. Comments, repeated headers and closing totals are passed over.
    /// An error from `visit` is given the row's line.
    pub(crate) fn for_each_row(
        &self,
        notes: &mut Notes,
        mut visit: impl FnMut(&Row<'a>) -> Result<(), String>,
    ) -> Result<(), String> {
        let (mut records, mut row) = (self.layout.body.clone(), Row::default());
        let width = self.names().len();
        while records.next_into(&mut row)? {
            let first = row.cell(0);
            let comment =
                first.starts_with("# ") || (first.starts_with(['#', '`']) && row.cells.len() == 1);
            if comment
                || self
                    .layout
                    .header
                    .as_ref()
                    .is_some_and(|header| header.cells == row.cells)
            {
                continue;
            }
            if is_closing_total(&row, &records) {
                notes.add(format!("Skipped the totals in line {}.", row.line));
                continue;
            }
            if row.cells.len() > width {
                return Err(format!(
                    "line {} has {} cells and the header has {width}; name every column, and put quotes around values that contain {:?}",
                    row.line,
                    row.cells.len(),
                    char::from(self.layout.delimiter)
                ));
            }
            visit(&row).map_err(|error| format!("line {}: {error}", row.line))?;
        }
        Ok(())
    }
}

fn is_closing_total(row: &Row, after: &records::Records) -> bool {
    const LABELS: [&str; 9] = [
        "total",
        "totals",
        "grand total",
        "sum",
        "summe",
        "gesamt",
        "average",
        "mean",
        "max",
    ];
    let label = row.filled().next().unwrap_or("").trim_end_matches(':');
    if !LABELS.iter().any(|known| known.eq_ignore_ascii_case(label))
        || row
            .filled()
            .any(|cell| date::Written::parse(cell).is_some())
    {
        return false;
    }
    let (mut after, mut next) = (after.clone(), Row::default());
    (0..4).any(|_| after.next_into(&mut next) == Ok(false))
}

/// Sentences on what was assumed, skipped or merged, each said once.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Notes(pub Vec<String>);

impl Notes {
    const MOST: usize = 40;

    pub(crate) fn add(&mut self, note: impl Into<String>) {
        let note = note.into();
        if self.0.len() == Self::MOST {
            self.0.push("Further notes are left out.".to_owned());
        } else if self.0.len() < Self::MOST && !self.0.contains(&note) {
            self.0.push(note);
        }
    }

    pub(crate) fn guessed_code_page(&mut self) {
        self.add("The file is not Unicode and was read as Windows-1252; --encoding names another code page.");
    }
}

/// A name's words in lower case: `arrivalRate`, `ARRIVAL_RATE` and `Arrival rate` have the same.
pub(crate) fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut after_lower = false;
    for letter in name.chars().take(500) {
        if after_lower && letter.is_uppercase() {
            spaced.push(' ');
        }
        after_lower = letter.is_lowercase();
        match letter {
            '/' => spaced.push_str(" per "),
            '%' => spaced.push_str(" percent "),
            _ if letter.is_alphanumeric() => spaced.extend(letter.to_lowercase()),
            _ => spaced.push(' '),
        }
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

/// A name without its case, spaces and punctuation.
pub(crate) fn key(name: &str) -> String {
    words(name).concat()
}

pub(crate) fn same_name(one: &str, other: &str) -> bool {
    let one = key(one);
    !one.is_empty() && one == key(other)
}

/// The seconds in a unit of time, given as a [`key`].
pub(crate) fn seconds_in(unit: &str) -> Option<f64> {
    Some(match unit {
        "ns" | "nanos" | "nanoseconds" => 1e-9,
        "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => 1e-6,
        "ms" | "msec" | "millis" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hour" | "hours" => 3_600.0,
        "d" | "day" | "days" => 86_400.0,
        _ => return None,
    })
}

/// A user's text for a message: quoted, escaped and cut short.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(120) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// The first few names for a message.
pub(crate) fn listed(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut names = names.into_iter();
    let shown: Vec<String> = names
        .by_ref()
        .take(12)
        .map(|name| quoted(name.as_ref()))
        .collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
