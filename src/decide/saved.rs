//! A controller's memory as bytes. Every later release must open what this one writes: a field
//! added to any type reached from [`Saved`] needs `#[serde(default)]`, and any other change needs
//! a new `FORMAT` and a migration.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::cadence::Cadence;
use super::live::{Group, Wish};
use super::{Controller, Few};
use crate::model::PoolSettings;

/// The first byte. The rest is CBOR.
const FORMAT: u8 = 1;

/// What the views need of the latest decision.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Latest {
    pub time: f64,
    /// The count within the pool's own bounds.
    pub demand: u32,
    /// Each part's count before any limit.
    pub wishes: Few<u32>,
    pub load: f64,
    pub forecast_load: f64,
}

impl Latest {
    pub(super) fn new(time: f64, demand: u32, wishes: &[Wish], pool: &PoolSettings) -> Self {
        let loads = wishes.iter().map(|wish| wish.busy_servers(pool));
        let (load, forecast_load) =
            loads.fold((0.0, 0.0), |sum, part| (sum.0 + part.0, sum.1 + part.1));
        Self {
            time,
            demand,
            wishes: wishes.iter().map(|wish| wish.replicas).collect(),
            load,
            forecast_load,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Saved<'a> {
    cadence: Cadence,
    refused_fields: Cow<'a, [String]>,
    latest: Option<Latest>,
    groups: Vec<(Option<String>, Cow<'a, Group>)>,
}

impl Controller {
    /// Appends everything learnt to `bytes`, for [`Controller::restore`]: some tens of kilobytes a class.
    pub(crate) fn save(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        let saved = Saved {
            cadence: self.cadence,
            refused_fields: Cow::Borrowed(&self.refused_fields),
            latest: self.latest.clone(),
            groups: self
                .parts
                .iter()
                .map(|part| (part.name.clone(), Cow::Borrowed(&part.group)))
                .collect(),
        };
        bytes.push(FORMAT);
        #[expect(
            clippy::expect_used,
            reason = "plain data cannot fail to be written to memory"
        )]
        ciborium::into_writer(&saved, &mut bytes).expect("serialising to memory");
        bytes
    }

    /// Carries on from a saved state, under settings that may have changed since.
    pub(crate) fn restore(settings: PoolSettings, saved: &[u8]) -> Result<Self, String> {
        let saved: Saved = match saved.split_first() {
            Some((&FORMAT, rest)) => ciborium::from_reader(rest)
                .map_err(|error| format!("the learnt model is damaged: {error}"))?,
            Some((format, _)) => {
                return Err(format!(
                    "the learnt model has format {format}, and this version of provisiond reads format {FORMAT}; use the version that wrote it"
                ));
            }
            None => return Err("the learnt model is empty".to_owned()),
        };
        let mut controller = Self::new(settings);
        controller.inherit(
            &saved
                .groups
                .iter()
                .map(|(name, group)| (name, &**group))
                .collect::<Vec<_>>(),
        );
        controller.cadence = saved.cadence;
        controller.refused_fields = saved.refused_fields.into_owned();
        controller.latest = saved.latest;
        Ok(controller)
    }
}
