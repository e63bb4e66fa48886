//! Keeps the pools' replicas on the hosts of `[placement]`.
//!
//! Where replicas are is stored once, in each pool's latest decision. Only the hosts' counters
//! have a record of their own.

use std::sync::Mutex;

use jiff::Timestamp;

use super::registry::Registry;
use crate::daemon::clock::between;
use crate::daemon::journal::Journal;
use crate::daemon::memory::stored::{self, Unreadable};
use crate::datacentre::hosting::{Hosting, HostingSettings, HostingState, HostsView};
use crate::model::Decision;
use crate::model::units::MINUTE;
use crate::outbound::locked;
use crate::store::{HOSTS, Record};

/// A crash loses at most this much of the energy count. A move is recorded at once.
const RECORD_EVERY: f64 = MINUTE;

#[derive(Default)]
pub(crate) struct Hosts(Mutex<Placing>);

#[derive(Default)]
struct Placing {
    /// Present on the leader, when hosts are configured.
    hosting: Option<Hosting>,
    /// As last recorded, without any pool.
    counters: HostingState,
    recorded_at: Option<Timestamp>,
}

impl Hosts {
    /// Begins to place, or goes on under a new file.
    pub(crate) fn steer(&self, settings: Option<&HostingSettings>, registry: &Registry) {
        let mut placing = locked(&self.0);
        placing.hosting = match (placing.hosting.take(), settings) {
            (Some(hosting), Some(settings)) if hosting.settings() == settings => Some(hosting),
            (Some(hosting), Some(settings)) => {
                Some(Hosting::new(settings.clone(), &hosting.save()))
            }
            (None, Some(settings)) => Some(rebuild(registry, settings, placing.counters.clone())),
            (_, None) => None,
        };
    }

    pub(crate) fn stand_down(&self) {
        locked(&self.0).hosting = None;
    }

    pub(crate) fn place(&self, journal: &Journal, decision: &mut Decision) {
        let mut placing = locked(&self.0);
        let Some(hosting) = &mut placing.hosting else {
            return;
        };
        hosting.place(decision);
        let has_moved = decision
            .placement
            .as_ref()
            .is_some_and(|placement| !placement.migrations.is_empty());
        let is_old = |time| between(time, decision.time).abs() >= RECORD_EVERY;
        if has_moved || placing.recorded_at.is_none_or(is_old) {
            placing.record(journal, decision.time);
        }
    }

    pub(crate) fn checkpoint(&self, journal: &Journal, now: Timestamp) {
        locked(&self.0).record(journal, now);
    }

    pub(crate) fn replay(&self, record: &[u8]) -> Result<(), Unreadable> {
        locked(&self.0).counters = stored::read_hosts(record)?;
        Ok(())
    }

    /// Looks at every host, and on a follower at every pool.
    pub(crate) fn view(&self, settings: &HostingSettings, registry: &Registry) -> HostsView {
        let counters = match &*locked(&self.0) {
            Placing {
                hosting: Some(hosting),
                ..
            } => return hosting.view(),
            placing => placing.counters.clone(),
        };
        let pools = registry.all();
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
        HostsView {
            unplaced: unplaced.sum(),
            ..rebuild(registry, settings, counters).view()
        }
    }
}

impl Placing {
    fn record(&mut self, journal: &Journal, time: Timestamp) {
        let Some(hosting) = &self.hosting else {
            return;
        };
        self.counters = HostingState {
            pools: Default::default(),
            ..hosting.save()
        };
        self.recorded_at = Some(time);
        if let Ok(data) = stored::write_hosts(&self.counters) {
            journal.append(
                Record {
                    pool: HOSTS.into(),
                    time,
                    is_checkpoint: true,
                    data,
                },
                None,
            );
        }
    }
}

fn rebuild(registry: &Registry, settings: &HostingSettings, mut state: HostingState) -> Hosting {
    for (name, pool) in registry.all().iter() {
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
