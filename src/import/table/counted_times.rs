//! Times written as bare numbers: what they count, and from when.

use super::{Notes, TableError, quoted, seconds_in, words};
use crate::model::units::{DAY, HOUR, MINUTE, in_words};

/// A spreadsheet's day numbers from 1982 to 2091.
pub(crate) const DAY_NUMBERS: std::ops::Range<f64> = 30_000.0..70_000.0;
/// 1973. A smaller count is time elapsed, and a larger one counts from the epoch.
const FIRST_EPOCH_TIME: f64 = 1e8;

/// The unit of times or durations that a file writes as bare numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum TimeUnit {
    S,
    Ms,
    Us,
    Ns,
    Min,
    H,
    D,
}

impl TimeUnit {
    pub(crate) fn seconds(self) -> f64 {
        match self {
            Self::S => 1.0,
            Self::Ms => 1e-3,
            Self::Us => 1e-6,
            Self::Ns => 1e-9,
            Self::Min => MINUTE,
            Self::H => HOUR,
            Self::D => DAY,
        }
    }
}

/// How a column of numbers tells the time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Counting {
    /// Local days since the end of 1899, as in a spreadsheet.
    DayNumbers,
    /// Since 1970, in the unit that each number's size implies.
    Epoch,
    /// In units of so many seconds.
    Units(f64),
}

/// Since 1973 the sizes of counts of seconds, milliseconds and so on have not overlapped.
pub(crate) fn epoch_unit(count: f64) -> f64 {
    match count {
        ..1e11 => 1.0,
        ..1e14 => 1e-3,
        ..1e17 => 1e-6,
        _ => 1e-9,
    }
}

/// The seconds in the unit that a column's name states.
pub(crate) fn named_time_unit(name: &str) -> Option<f64> {
    words(name).iter().rev().find_map(|word| seconds_in(word))
}

impl Counting {
    /// `counts` has at least one number; the rest may be NaN.
    pub(super) fn of(
        name: &str,
        counts: &[f64],
        given: Option<TimeUnit>,
        seconds_are_usual: bool,
        notes: &mut Notes,
    ) -> Result<Self, TableError> {
        let least = counts.iter().copied().fold(f64::INFINITY, f64::min);
        let most = counts.iter().copied().fold(0.0, f64::max);
        let given = given.map(TimeUnit::seconds);
        let unit = given.or_else(|| named_time_unit(name));
        let column = name.to_owned();
        let name = quoted(name);
        // Nobody samples in whole thousands of seconds.
        let in_thousands = || most > 0.0 && !counts.iter().any(|count| count % 1e3 > 0.0);
        if unit.is_none_or(|unit| unit == DAY)
            && DAY_NUMBERS.contains(&least)
            && DAY_NUMBERS.contains(&most)
        {
            notes.add(format!(
                "Column {name} was read as a spreadsheet's day numbers; --time-unit s says otherwise."
            ));
            return Ok(Self::DayNumbers);
        }
        match (given, unit) {
            (Some(unit), _) => Ok(Self::Units(unit)),
            _ if least >= FIRST_EPOCH_TIME => Ok(Self::Epoch),
            (_, None) if most >= 10.0 * FIRST_EPOCH_TIME => Err(TableError::MixedTimes {
                column,
                least,
                most,
            }),
            (_, None) if !seconds_are_usual || in_thousands() => Err(TableError::UnclearTimeUnit {
                column,
                least,
                most,
            }),
            (_, unit) => {
                let unit = unit.unwrap_or(1.0);
                notes.add(format!(
                    "Column {name} was read as time elapsed in units of {}, from 1970-01-01; --time-unit says otherwise.",
                    in_words(unit)
                ));
                Ok(Self::Units(unit))
            }
        }
    }
}
