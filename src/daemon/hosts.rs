//! Keeps the pools' replicas on the hosts of `[placement]`.
//!
//! Where replicas are is stored once, in each pool's latest decision. Only the fleet's counters
//! have a record of their own.

use std::sync::Mutex;

use jiff::Timestamp;

use super::clock::between;
use super::journal::Journal;
use super::shared::Shared;
use crate::datacentre::hosting::{Hosting, HostingSettings, HostingState, HostsView};
use crate::model::Decision;
use crate::model::units::MINUTE;
use crate::outbound::locked;
use crate::store::{FLEET, Record};

const RECORD_EVERY: f64 = MINUTE;

#[derive(Default)]
pub(super) struct Hosts(Mutex<Fleet>);

#[derive(Default)]
struct Fleet {
    /// Present on the leader, when hosts are configured.
    hosting: Option<Hosting>,
    /// As last recorded, without any pool.
    counters: HostingState,
    recorded_at: Timestamp,
}

impl Hosts {
    /// Begins to place, or goes on under a new file.
    pub(super) fn steer(&self, shared: &Shared) {
        let mut fleet = locked(&self.0);
        fleet.hosting = match (fleet.hosting.take(), &shared.config().placement) {
            (Some(hosting), Some(settings)) if hosting.settings() == settings => Some(hosting),
            (Some(hosting), Some(settings)) => {
                Some(Hosting::new(settings.clone(), &hosting.save()))
            }
            (None, Some(settings)) => Some(rebuild(shared, settings, fleet.counters.clone())),
            (_, None) => None,
        };
    }

    pub(super) fn stand_down(&self) {
        locked(&self.0).hosting = None;
    }

    pub(super) fn place(&self, journal: &Journal, decision: &mut Decision) {
        let mut fleet = locked(&self.0);
        let Some(hosting) = &mut fleet.hosting else {
            return;
        };
        hosting.place(decision);
        let has_moved = decision
            .placement
            .as_ref()
            .is_some_and(|placement| !placement.migrations.is_empty());
        if has_moved || between(fleet.recorded_at, decision.time).abs() >= RECORD_EVERY {
            fleet.record(journal, decision.time);
        }
    }

    pub(super) fn checkpoint(&self, journal: &Journal, now: Timestamp) {
        locked(&self.0).record(journal, now);
    }

    pub(super) fn replay(&self, record: &[u8]) -> Result<(), String> {
        locked(&self.0).counters =
            serde_json::from_slice(record).map_err(|error| error.to_string())?;
        Ok(())
    }

    /// Looks at every host, and on a follower at every pool.
    pub(super) fn view(&self, shared: &Shared) -> Option<HostsView> {
        let config = shared.config();
        let settings = config.placement.as_ref()?;
        let counters = match &*locked(&self.0) {
            Fleet {
                hosting: Some(hosting),
                ..
            } => return Some(hosting.view()),
            fleet => fleet.counters.clone(),
        };
        let pools = shared.pools();
        let unplaced = pools.values().filter_map(|pool| {
            Some(u64::from(
                pool.status()
                    .decision
                    .as_ref()?
                    .placement
                    .as_ref()?
                    .unplaced,
            ))
        });
        Some(HostsView {
            unplaced: unplaced.sum(),
            ..rebuild(shared, settings, counters).view()
        })
    }
}

impl Fleet {
    fn record(&mut self, journal: &Journal, time: Timestamp) {
        let Some(hosting) = &self.hosting else {
            return;
        };
        self.counters = HostingState {
            pools: Default::default(),
            ..hosting.save()
        };
        self.recorded_at = time;
        if let Ok(data) = serde_json::to_vec(&self.counters) {
            journal.append(
                Record {
                    pool: FLEET.into(),
                    time,
                    is_checkpoint: true,
                    data,
                },
                None,
            );
        }
    }
}

fn rebuild(shared: &Shared, settings: &HostingSettings, mut state: HostingState) -> Hosting {
    for (name, pool) in shared.pools().iter() {
        if let Some(placement) = pool
            .status()
            .decision
            .as_ref()
            .and_then(|decision| decision.placement.as_ref())
        {
            state
                .pools
                .insert(name.to_string(), placement.hosts.clone());
        }
    }
    Hosting::new(settings.clone(), &state)
}
