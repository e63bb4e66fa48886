//! The `[control]` section.

use serde::Deserialize;

use super::{Invalid, require, section};
use crate::model::units::{HOUR, WithUnit};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Control {
    /// Seconds between decisions.
    pub interval: f64,
    /// Seconds after which data is unknown.
    pub stale_after: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    interval: Option<WithUnit>,
    stale_after: Option<WithUnit>,
}

pub(super) fn read(table: toml::Table) -> Result<Control, Invalid> {
    let given: Section = section(table)?;
    let interval = given.interval.map_or(15.0, |interval| interval.0);
    require(
        (0.05..=HOUR).contains(&interval),
        "interval",
        "must be between \"50ms\" and \"1h\"",
    )?;
    let stale_after = given
        .stale_after
        .map_or((4.0 * interval).max(60.0), |age| age.0);
    require(
        stale_after >= interval,
        "stale_after",
        "must be at least the interval",
    )?;
    Ok(Control {
        interval,
        stale_after,
    })
}
