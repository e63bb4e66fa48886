//! The pools that exist. It is handed a list of them, and does not know who drew that up.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use tokio::sync::broadcast;

use super::edits::Edits;
use super::pool::Pool;
use super::world::World;
use crate::config::PoolConfig;
use crate::daemon::clock::Clock;
use crate::daemon::refusal::Refusal;
use crate::daemon::status::{Change, ChangeKind};
use crate::outbound::locked;

/// Changes that a reader may fall behind by.
const CHANGES_KEPT: usize = 4_096;

type Pools = Arc<BTreeMap<Arc<str>, Arc<Pool>>>;

pub(crate) struct Registry {
    pub world: Arc<dyn World>,
    clock: Clock,
    /// Replaced whole, so that a reader never sees half of a change.
    pools: Mutex<Pools>,
    changes: broadcast::Sender<Change>,
}

/// How a list of pools differs from those that exist.
#[derive(Default)]
pub(crate) struct Difference {
    /// Built, but not yet registered.
    pub added: Vec<Arc<Pool>>,
    /// Each with its new configuration.
    pub changed: Vec<(Arc<Pool>, Arc<PoolConfig>)>,
    pub removed: Vec<Arc<Pool>>,
}

impl Registry {
    pub(crate) fn new(clock: Clock, world: Arc<dyn World>) -> Self {
        Self {
            world,
            clock,
            pools: Mutex::default(),
            changes: broadcast::Sender::new(CHANGES_KEPT),
        }
    }

    /// By name.
    pub(crate) fn all(&self) -> Pools {
        locked(&self.pools).clone()
    }

    pub(crate) fn get(&self, name: &str) -> Result<Arc<Pool>, Refusal> {
        let pools = self.all();
        let unknown = || Refusal::not_among("pool", name, pools.keys().map(|name| &**name));
        pools.get(name).cloned().ok_or_else(unknown)
    }

    /// What it would take for just the `wanted` pools to exist. Of two with one name, the later
    /// stands. Changes nothing.
    pub(crate) fn compare<'a>(
        &self,
        wanted: impl IntoIterator<Item = (&'a String, &'a PoolConfig)>,
        edits: &Edits,
    ) -> Difference {
        let wanted =
            BTreeMap::from_iter(wanted.into_iter().map(|(name, pool)| (name.as_str(), pool)));
        let (present, now) = (self.all(), self.clock.now());
        let mut difference = Difference::default();
        for (&name, &config) in &wanted {
            let own_copy = || Arc::new(config.clone());
            match present.get(name) {
                Some(pool) if *pool.config() == *config => {}
                Some(pool) => difference.changed.push((pool.clone(), own_copy())),
                None => {
                    let pool = Pool::new(own_copy(), edits.of(name), &*self.world, now);
                    difference.added.push(Arc::new(pool));
                }
            }
        }
        let is_unwanted = |pool: &&Arc<Pool>| !wanted.contains_key(&*pool.name);
        difference.removed = present.values().filter(is_unwanted).cloned().collect();
        difference
    }

    /// A changed pool keeps what it has learnt. Readers are told by [`Registry::announce_all`].
    pub(crate) fn apply(&self, difference: &Difference, edits: &Edits) {
        for (pool, config) in &difference.changed {
            pool.update(self.clock.now(), |live| {
                live.reconfigure(config.clone(), edits.of(&pool.name), &*self.world)
            });
        }
        let mut pools = BTreeMap::clone(&self.all());
        for pool in &difference.removed {
            pools.remove(&pool.name);
        }
        for pool in &difference.added {
            pools.insert(pool.name.clone(), pool.clone());
        }
        *locked(&self.pools) = Arc::new(pools);
    }

    /// Puts in force what was set for a pool over the API, if that pool exists.
    pub(crate) fn apply_edits(&self, name: &str, edits: &Edits) {
        if let Some(pool) = self.all().get(name) {
            pool.update(self.clock.now(), |live| {
                live.configure(edits.of(name), &*self.world)
            });
            self.announce(&pool.name, ChangeKind::Settings);
        }
    }

    pub(crate) fn changes(&self) -> broadcast::Receiver<Change> {
        self.changes.subscribe()
    }

    pub(crate) fn announce(&self, pool: &Arc<str>, kind: ChangeKind) {
        // Nobody may be listening.
        let _ = self.changes.send(Change {
            pool: pool.clone(),
            kind,
        });
    }

    pub(crate) fn announce_all(&self, difference: &Difference) {
        for pool in &difference.removed {
            self.announce(&pool.name, ChangeKind::Removed);
        }
        let changed = difference.changed.iter().map(|(pool, _)| pool);
        for pool in difference.added.iter().chain(changed) {
            self.announce(&pool.name, ChangeKind::Settings);
        }
    }
}
