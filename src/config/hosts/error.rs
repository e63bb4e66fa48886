//! Why a list of hosts or VMs was refused. Each message names the cause and the mend.

use crate::import::table::{TableError, listed, quoted};
use crate::import::text::TextError;
use crate::placement::Flaw;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ListError {
    #[error(transparent)]
    Text(#[from] TextError),
    #[error(transparent)]
    Table(#[from] TableError),
    #[error("has no rows below its header")]
    NoRows,
    #[error("has no column `{column}` among {}; name one so", listed(found))]
    NoColumn {
        column: &'static str,
        found: Vec<String>,
    },
    #[error(
        "both {} and {} could be `{column}`; remove one",
        quoted(one),
        quoted(other)
    )]
    TwoColumns {
        column: &'static str,
        one: String,
        other: String,
    },
    #[error("column `{0}` has no values; fill them in")]
    NoValues(&'static str),
    #[error("line {line}: `{column}` has no value; fill it in")]
    NoValue { line: usize, column: &'static str },
    #[error(
        "line {line}: the data centre {} is {} in an earlier row; spell it one way",
        quoted(name),
        quoted(earlier)
    )]
    TwoSpellings {
        line: usize,
        name: String,
        earlier: String,
    },
    #[error(
        "the times from {least} to {most} may be a spreadsheet's day numbers or seconds; pass --time-unit d or --time-unit s"
    )]
    DaysOrSeconds { least: f64, most: f64 },
    #[error("the starts are day numbers and column {} names no unit; end its name in one, such as \"_d\", \"_h\" or \"_s\"", quoted(.0))]
    UnclearDuration(String),
    #[error("line {line}: `{}` {}", flaw.field, flaw.message)]
    Flawed { line: usize, flaw: Flaw },
}
