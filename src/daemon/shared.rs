//! What the daemon's tasks and its handle have in common.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use tokio::sync::{Semaphore, broadcast, watch};

use super::advisor::Advisor;
use super::budget::Splitter;
use super::health::Health;
use super::hosts::Hosts;
use super::journal::Journal;
use super::leadership::Leadership;
use super::pool::Pool;
use super::settings::Book;
use super::{Change, ChangeKind, Clock, Refusal, World};
use crate::config::{Config, suggestion};
use crate::outbound::locked;
use crate::store::Store;

pub(super) type Pools = Arc<BTreeMap<Arc<str>, Arc<Pool>>>;

pub(super) struct Shared {
    pub clock: Clock,
    pub started_at: Timestamp,
    pub world: Arc<dyn World>,
    pub store: Store,
    pub leadership: Leadership,
    pub health: Health,
    pub advisor: Advisor,
    pub splitter: Splitter,
    pub hosts: Hosts,
    /// The loop's runtime, on which writes run to their end even if their client leaves.
    pub runtime: tokio::runtime::Handle,
    pub config: watch::Sender<Arc<Config>>,
    pub phase: watch::Sender<Phase>,
    pub changes: broadcast::Sender<Change>,
    /// Replaced whole at a reload.
    pub pools: Mutex<Pools>,
    /// Held across a write and across a reload, which puts them in one order.
    pub book: tokio::sync::Mutex<Book>,
    /// The id of the last record of the journal that the pools have in them.
    pub cursor: AtomicU64,
    /// Limits how many pools read their history at once.
    pub warm_ups: Semaphore,
    /// Limits how many outlooks and demand curves are worked out at once.
    pub views: Arc<Semaphore>,
}

#[derive(Clone)]
pub(super) enum Phase {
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

    pub(super) fn pools(&self) -> Pools {
        locked(&self.pools).clone()
    }

    pub(super) fn pool(&self, name: &str) -> Result<Arc<Pool>, Refusal> {
        let pools = self.pools();
        pools.get(name).cloned().ok_or_else(|| {
            let known: Vec<&str> = pools.keys().map(|name| &**name).take(21).collect();
            Refusal::NotFound(not_among("pool", name, &known))
        })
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

    pub(super) fn announce(&self, pool: &Arc<str>, kind: ChangeKind) {
        // Nobody may be listening.
        let _ = self.changes.send(Change {
            pool: pool.clone(),
            kind,
        });
    }
}

/// Says that there is no such pool or class, in a few words however many there are.
pub(super) fn not_among(kind: &str, name: &str, known: &[&str]) -> String {
    let name: String = name.chars().take(128).collect();
    let mend = match known.len() {
        ..=20 => suggestion(&name, known),
        _ => "check the name, or add it to the configuration".to_owned(),
    };
    format!("there is no {kind} {name:?}; {mend}")
}
