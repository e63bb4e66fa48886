//! Saves and restores a controller.

use super::cadence::Cadence;
use super::controller::{Controller, LatestDecision};
use super::group::GroupState;
use super::stored::{self, UnreadableModel, format_2};
use crate::model::PoolSettings;
use crate::model::storable::{Storable, stored_as};

impl Controller {
    /// Appends everything learnt to `bytes`, for [`Controller::restore`]: some tens of kilobytes a class.
    pub(crate) fn save(&self, bytes: Vec<u8>) -> Vec<u8> {
        let pool = format_2::Pool {
            cadence: self.cadence.store(),
            refused_fields: self.refused_fields.store(),
            latest: self.latest.store(),
            groups: (self.groups.iter())
                .map(|group| group.state.store())
                .collect(),
        };
        stored::write(&pool, bytes)
    }

    /// Carries on from a saved state, under settings that may have changed since.
    pub(crate) fn restore(settings: PoolSettings, saved: &[u8]) -> Result<Self, UnreadableModel> {
        let pool = stored::read(saved)?;
        let states = Vec::<GroupState>::restore(pool.groups);
        let earlier: Vec<&GroupState> = states.iter().collect();
        let mut controller = Self::new(settings);
        for group in &mut controller.groups {
            group.inherit(&earlier);
        }
        controller.cadence = Cadence::restore(pool.cadence);
        controller.refused_fields = pool.refused_fields;
        controller.latest = Storable::restore(pool.latest);
        Ok(controller)
    }
}

stored_as!(LatestDecision => format_2::LatestDecision { time, demand, wanted, load, forecast_load });
