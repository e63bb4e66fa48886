//! Why a table was refused. Each message names the cause and the mend.

use super::{Decimal, listed, quoted};

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum TableError {
    #[error("is empty")]
    Empty,
    #[error(
        "has no rows of data, only a header or text without numbers and dates; check the file, and separate its columns with commas, semicolons or tabs"
    )]
    NoRows,
    #[error("there are more rows than the limit of {most}; use a part of the file")]
    TooManyRows { most: usize },
    #[error("line {line} has more than {most} columns; is this a table?")]
    TooManyColumns { line: usize, most: usize },
    #[error(
        "line {line}: column {} has more than {most} different values; name another with --class-column",
        quoted(column)
    )]
    TooManyLabels {
        line: usize,
        column: String,
        most: usize,
    },
    #[error("line {line}: a quote is opened and not closed; close or remove it")]
    OpenQuote { line: usize },
    #[error(
        "line {line} has {cells} cells and the header has {width}; name every column, and put quotes around values that contain {delimiter:?}"
    )]
    ExtraCells {
        line: usize,
        cells: usize,
        width: usize,
        delimiter: char,
    },
    #[error(
        "{flag} {given:?} is not a column; the columns are {}",
        listed(columns)
    )]
    NoSuchColumn {
        flag: &'static str,
        given: String,
        columns: Vec<String>,
    },
    #[error("line {line}: {} in column {} {fault}", quoted(cell), quoted(column))]
    Number {
        line: usize,
        cell: String,
        column: String,
        fault: NumberFault,
    },
    #[error(
        "line {line}: the mark in {} may be a decimal mark or separate thousands; pass --decimal point or --decimal comma",
        quoted(cell)
    )]
    UnclearDecimal { line: usize, cell: String },
    #[error("line {line}: {} {fault}", quoted(cell))]
    Time {
        line: usize,
        cell: String,
        fault: TimeFault,
    },
    #[error(
        "line {line}: the date {} may have the day or the month first, and no row settles it; pass --date-order dmy or --date-order mdy",
        quoted(cell)
    )]
    UnclearDateOrder { line: usize, cell: String },
    #[error(
        "column {} counts time from {least} to {most} and names no unit; pass --time-unit ms, --time-unit s or another",
        quoted(column)
    )]
    UnclearTimeUnit {
        column: String,
        least: f64,
        most: f64,
    },
    #[error(
        "column {} holds both {least} and {most}, which cannot both be epoch times; correct or remove the wrong row, or pass --time-unit if it counts from zero",
        quoted(column)
    )]
    MixedTimes {
        column: String,
        least: f64,
        most: f64,
    },
    #[error("{count:e} in column {} {fault}", quoted(column))]
    CountedTime {
        column: String,
        count: f64,
        fault: TimeFault,
    },
    #[error("write a name such as Europe/Berlin, or an offset such as +02:00")]
    UnknownZone,
}

#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub(crate) enum NumberFault {
    #[error("is not a number; correct it, or leave the cell empty")]
    Unreadable,
    #[error("has a unit that does not fit; write the bare number")]
    WrongUnit,
    #[error("is negative; correct it, or choose another column")]
    Negative,
    #[error("needs a decimal {}, and --decimal says otherwise", .0.name())]
    AgainstFlag(Decimal),
    #[error("needs a decimal {}, and earlier rows do not; write them all one way", .0.name())]
    AgainstEarlierRows(Decimal),
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum TimeFault {
    #[error("is not a date and time; write it like 2026-03-02T09:00:00Z")]
    Unreadable,
    #[error("is spelled unlike the first rows; pass --date-order")]
    OtherSpelling,
    #[error(
        "puts day and month in another order than earlier rows; write all dates one way, or pass --date-order"
    )]
    OtherOrder,
    #[error("is not in the calendar; correct it, or check --date-order")]
    NotInCalendar,
    #[error("is too large for a time; correct it, or check --time-column and --time-unit")]
    TooLarge,
    #[error("ends in a zone that has no one meaning; pass --time-zone")]
    UnclearZone,
    #[error(
        "does not exist in {zone}, where the clocks skip it; pass the file's own zone with --time-zone"
    )]
    SkippedByClocks { zone: String },
}
