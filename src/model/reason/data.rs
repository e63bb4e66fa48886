//! What is wrong with the measurements.

use std::fmt;

use super::code::ReasonCode;
use crate::model::time::TimeSpan;
use crate::model::units::rounded;

#[derive(Debug, Clone)]
pub(crate) enum DataReason {
    /// In the source's own words, which name the query.
    SourceFault(String),
    /// The field's name and its class's.
    Impossible(String),
    /// Classes that are in the same state share one reason.
    Rate {
        classes: Vec<String>,
        doubt: RateDoubt,
    },
}

/// Why an arrival rate is not taken as it came.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum RateDoubt {
    NeverObserved,
    Unknown,
    Stale { age: TimeSpan },
    Refilling,
    Glitch { rate: f64 },
    Slump { ready_for: f64 },
}

impl DataReason {
    pub(super) fn code(&self) -> ReasonCode {
        match self {
            Self::SourceFault(_) | Self::Impossible(_) => ReasonCode::SourceFault,
            Self::Rate { doubt, .. } => match doubt {
                RateDoubt::NeverObserved | RateDoubt::Unknown => ReasonCode::NoData,
                RateDoubt::Stale { .. } | RateDoubt::Refilling => ReasonCode::StaleData,
                RateDoubt::Glitch { .. } => ReasonCode::Glitch,
                RateDoubt::Slump { .. } => ReasonCode::LoadUnusuallyLow,
            },
        }
    }
}

impl fmt::Display for DataReason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::SourceFault(text) => out.write_str(text),
            Self::Impossible(field) => write!(
                out,
                "The observed {field} is impossible, so it is taken as unknown."
            ),
            Self::Rate { classes, doubt } => {
                write!(out, "The arrival rate of {} {doubt}", classes.join(", "))
            }
        }
    }
}

impl fmt::Display for RateDoubt {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        const HOLDS: &str = "so the pool does not shrink; it may still grow with the forecast.";
        match *self {
            Self::NeverObserved => out.write_str("has not been observed yet, so the pool does not shrink."),
            Self::Unknown => write!(out, "is unknown, {HOLDS}"),
            Self::Stale { age } => write!(out, "is {age} old, {HOLDS}"),
            Self::Refilling => out.write_str(
                "is back but low, as when its window is still filling, so the pool does not shrink yet.",
            ),
            Self::Glitch { rate } => write!(
                out,
                "is {} a second, far above its neighbours, and nothing confirms that yet, so the pool holds.",
                rounded(rate)
            ),
            Self::Slump { ready_for } => write!(
                out,
                "is far under the forecast, as when callers are down, so the pool stays ready for {} a second and shrinks slowly.",
                rounded(ready_for)
            ),
        }
    }
}
