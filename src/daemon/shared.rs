//! What the daemon's tasks and its handle have in common.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use jiff::Timestamp;
use tokio::sync::{Semaphore, watch};

use super::clock::Clock;
use super::health::Health;
use super::journal::Journal;
use super::leadership::Leadership;
use super::pools::{Edits, Hosts, Registry};
use crate::config::{Config, PoolConfig};
use crate::store::Store;

pub(crate) struct Shared {
    pub clock: Clock,
    pub started_at: Timestamp,
    pub registry: Registry,
    pub store: Store,
    pub leadership: Leadership,
    pub health: Health,
    pub hosts: Hosts,
    /// The loop's runtime, on which writes run to their end even if their client leaves.
    pub runtime: tokio::runtime::Handle,
    pub config: watch::Sender<Arc<Config>>,
    /// The pools that exist besides those in the file.
    pub declared: watch::Sender<Arc<BTreeMap<String, PoolConfig>>>,
    pub phase: watch::Sender<Phase>,
    /// Held across a write and across a reload, which puts them in one order.
    pub edits: tokio::sync::Mutex<Edits>,
    /// The id of the last record of the journal that the pools have in them.
    pub cursor: AtomicU64,
    /// Limits how many outlooks and demand curves are worked out at once.
    pub views: Arc<Semaphore>,
}

#[derive(Clone)]
pub(crate) enum Phase {
    /// Reading the state.
    Starting,
    Following,
    Leading(Arc<Journal>),
    Stopping,
}

impl Shared {
    pub(super) fn config(&self) -> Arc<Config> {
        self.config.borrow().clone()
    }

    /// Whether other instances may use the same store.
    pub(super) fn has_peers(&self) -> bool {
        self.leadership.candidate.lease.is_some()
    }

    /// Present while this instance steers.
    pub(super) fn journal(&self) -> Option<Arc<Journal>> {
        match &*self.phase.borrow() {
            Phase::Leading(journal) if self.leadership.fence() == Some(journal.fence) => {
                Some(journal.clone())
            }
            _ => None,
        }
    }
}
