//! Keeps the lease, and knows at each instant whether this process may execute.

use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

use super::clock::{Clock, between};
use super::health::{Channel, Health};
use super::status::LeadershipStatus;
use crate::store::{Candidate, Lease, Store, StoreError};

/// The share of a lease for which its holder executes. The rest lets its last call land, and
/// covers clocks that run at different speeds.
const TRUSTED: f64 = 0.8;
/// A leader outlasts two failed claims in a row within the share that it trusts.
const CLAIMS_PER_LEASE: u32 = 5;

pub(crate) struct Leadership {
    pub candidate: Candidate,
    clock: Clock,
    last_claim: watch::Sender<LastClaim>,
}

#[derive(Default)]
pub(crate) struct LastClaim {
    /// As the database last gave it.
    lease: Option<Lease>,
    /// When the claim that won it was sent.
    asked: Option<(Instant, Timestamp)>,
}

impl Leadership {
    pub(super) fn new(candidate: Candidate, clock: Clock) -> Self {
        Self {
            candidate,
            clock,
            last_claim: watch::Sender::default(),
        }
    }

    /// The fencing number, while this process may execute.
    pub(super) fn fence(&self) -> Option<u64> {
        let last_claim = self.last_claim.borrow();
        let fence = last_claim
            .lease
            .as_ref()
            .filter(|lease| lease.is_mine)?
            .fence;
        let (instant, time) = last_claim.asked?;
        // The monotonic clock stands still while a machine is suspended; the time of day does not.
        let age = || {
            instant
                .elapsed()
                .as_secs_f64()
                .max(between(time, self.clock.now()))
        };
        let is_fresh = |lease: Duration| age() < TRUSTED * lease.as_secs_f64();
        self.candidate.lease.is_none_or(is_fresh).then_some(fence)
    }

    /// Wakes after each claim.
    pub(super) fn changes(&self) -> watch::Receiver<LastClaim> {
        self.last_claim.subscribe()
    }

    /// The store has refused `fence`.
    pub(super) fn lose(&self, fence: u64) {
        self.last_claim
            .send_modify(|last_claim| drop(last_claim.lease.take_if(|lease| lease.fence == fence)));
    }

    pub(super) fn status(&self) -> LeadershipStatus {
        let is_leader = self.fence().is_some();
        let last_claim = self.last_claim.borrow();
        let lease = last_claim
            .lease
            .as_ref()
            .filter(|lease| is_leader || !lease.is_mine);
        LeadershipStatus {
            instance: self.candidate.name.clone(),
            is_leader,
            leader: lease.map(|lease| lease.holder.clone()),
            fence: lease.map(|lease| lease.fence),
        }
    }

    pub(super) async fn claim(&self, store: &Store) -> Result<(), StoreError> {
        let held = self
            .last_claim
            .borrow()
            .lease
            .as_ref()
            .filter(|lease| lease.is_mine)
            .map(|lease| lease.fence);
        let asked = Some((Instant::now(), self.clock.now()));
        let lease = Some(store.claim(&self.candidate, held).await?);
        self.last_claim.send_replace(LastClaim { lease, asked });
        Ok(())
    }

    /// Claims over and over. Ends only when a newer release has taken the database over.
    pub(super) async fn keep(&self, store: &Store, health: &Health) -> StoreError {
        let Some(lease) = self.candidate.lease else {
            return std::future::pending().await;
        };
        loop {
            let next = Instant::now() + lease / CLAIMS_PER_LEASE;
            let late = |_| {
                StoreError::Unavailable(format!(
                    "{} did not answer within half a lease",
                    store.name()
                ))
            };
            let claimed = timeout(lease / 2, self.claim(store))
                .await
                .map_err(late)
                .flatten();
            if let Err(error @ StoreError::Newer { .. }) = health.watch(Channel::Lease, claimed) {
                return error;
            }
            sleep_until(next).await;
        }
    }
}
