//! Follows the store until this instance has the lease, and steers for as long as it does.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::health::Channel;
use super::pools::BudgetShare;
use super::reload::{self, Reload};
use super::replication::{push, replay, set_aside, settings};
use super::shared::{Phase, Shared};
use super::term::Term;
use super::tick::Services;
use crate::model::units::{DAY, HOUR, MINUTE, epoch_seconds, timestamp};
use crate::store::StoreError;

/// The longest between two looks at a shared store.
const LONGEST_POLL: Duration = Duration::from_millis(500);
/// How long what a removed pool has learnt is kept, in case it comes back.
const REMOVED_POOLS_KEPT: f64 = 30.0 * DAY;
/// Tidying scans the journal, and what it removes is weeks old.
const TIDY_EVERY: f64 = HOUR;
/// How soon an instance tells of records that a peer set aside. That is rare, so it is no hurry.
const WARNINGS_EVERY: f64 = MINUTE;
/// The longest that a busy inbox keeps a leader from reloads and from its peers' settings.
const INBOX_TURN: Duration = Duration::from_secs(2);
/// How long a stop waits to hand the lease back, so that a database that hangs cannot hold it up.
const RELEASING: Duration = Duration::from_secs(2);

pub(super) struct Supervisor {
    shared: Arc<Shared>,
    services: Arc<Services>,
    term: Option<Term>,
    next_tidying: Instant,
    next_warnings: Instant,
}

impl Supervisor {
    /// Runs until `stop`, or until the state proves unusable.
    pub(super) async fn run(
        shared: Arc<Shared>,
        reloads: mpsc::Receiver<Reload>,
        stop: CancellationToken,
    ) -> Result<(), StoreError> {
        let mut supervisor = Self {
            shared: shared.clone(),
            services: Arc::new(Services::start()),
            term: None,
            next_warnings: Instant::now(),
            next_tidying: Instant::now() + shared.clock.real(TIDY_EVERY),
        };
        // A slow start must not hold a lease that another instance could use.
        let Some(recovered) = stop.run_until_cancelled(replay::catch_up(&shared)).await else {
            return Ok(());
        };
        recovered?;
        match shared.leadership.claim(&shared.store).await {
            // A stuck leader's locks can fail the first claim, and the next one comes soon.
            Err(StoreError::Unavailable(_)) if shared.has_peers() => {}
            claimed => claimed?,
        }
        let steer = async {
            stop.run_until_cancelled(supervisor.supervise(reloads))
                .await;
            shared.phase.send_replace(Phase::Stopping);
            if let Some(term) = supervisor.term.take() {
                term.finish(&shared).await;
            }
        };
        tokio::select! {
            biased;
            error = shared.leadership.keep(&shared.store, &shared.health) => return Err(error),
            () = steer => {}
        }
        if shared.has_peers() {
            // Failing that, the lease runs out by itself.
            let _ = timeout(
                RELEASING,
                shared.store.release(&shared.leadership.candidate),
            )
            .await;
        }
        Ok(())
    }

    async fn supervise(&mut self, mut reloads: mpsc::Receiver<Reload>) {
        let shared = self.shared.clone();
        let mut claims = shared.leadership.changes();
        let mut declared = shared.declared.subscribe();
        let mut is_declared_anew = !declared.borrow().is_empty();
        loop {
            let mut stepped = self.step().await;
            if is_declared_anew && stepped.is_ok() {
                stepped = (reload::put_in_force(&shared, self.term.as_mut(), &shared.config())
                    .await)
                    .map(drop);
                is_declared_anew = stepped.is_err();
            }
            let pause = match shared.health.watch(Channel::Reading, stepped) {
                Ok(()) if !shared.has_peers() => shared.clock.real(TIDY_EVERY),
                _ => shared
                    .clock
                    .real(shared.config().control.interval / 2.0)
                    .min(LONGEST_POLL),
            };
            tokio::select! {
                biased;
                Some(loaded) = reloads.recv() => reload::reload(&shared, self.term.as_mut(), loaded).await,
                _ = declared.changed() => is_declared_anew = true,
                _ = claims.changed() => {}
                () = sleep(pause) => {}
            }
        }
    }

    async fn step(&mut self) -> Result<(), StoreError> {
        let shared = &self.shared.clone();
        // Read first: only what is read after the lease was won is sure to be all there is.
        let fence = shared.leadership.fence();
        let is_over =
            |term: &mut Term| Some(term.journal.fence) != fence || term.has_lost_its_writer();
        if self.term.take_if(is_over).is_some() {
            self.step_down();
        }
        if self.term.is_none() {
            replay::catch_up(shared).await?;
        }
        settings::catch_up(shared, &mut *shared.edits.lock().await).await?;
        if Instant::now() >= self.next_warnings {
            self.next_warnings = Instant::now() + shared.clock.real(WARNINGS_EVERY);
            set_aside::refresh_warnings(shared).await;
        }
        match (&self.term, fence) {
            (Some(term), _) => {
                push::empty_inbox(shared, &term.journal, INBOX_TURN).await?;
                self.tidy().await;
            }
            (None, Some(fence)) => self.take_over(fence).await?,
            (None, None) => {
                if matches!(shared.phase.send_replace(Phase::Following), Phase::Starting) {
                    tracing::info!(leader = shared.leadership.status().leader, "following");
                }
            }
        }
        Ok(())
    }

    async fn take_over(&mut self, fence: u64) -> Result<(), StoreError> {
        let shared = &self.shared;
        let pools = Vec::from_iter(shared.registry.all().values().cloned());
        set_aside::unreadable_records(shared, fence, &pools).await?;
        let mut term = Term::begin(shared, &self.services, fence);
        // What was pushed while nobody led is older than anything pushed from now on.
        push::empty_inbox(shared, &term.journal, LONGEST_POLL).await?;
        term.start_missing(shared);
        shared
            .phase
            .send_replace(Phase::Leading(term.journal.clone()));
        tracing::info!(fence, pools = shared.registry.all().len(), "steering");
        self.term = Some(term);
        Ok(())
    }

    fn step_down(&self) {
        self.shared.phase.send_replace(Phase::Following);
        self.shared.health.clear(Channel::Journal);
        self.shared.hosts.stand_down();
        for pool in self.shared.registry.all().values() {
            let mut live = pool.lock();
            // The records that were still queued are gone with the term.
            live.is_unrecorded = true;
            live.budget = BudgetShare::default();
        }
        tracing::warn!("the lease is lost; no longer steering");
    }

    async fn tidy(&mut self) {
        let (shared, Some(term)) = (&self.shared, &self.term) else {
            return;
        };
        if Instant::now() < self.next_tidying {
            return;
        }
        self.next_tidying = Instant::now() + shared.clock.real(TIDY_EVERY);
        let (pools, before) = (
            shared.registry.all(),
            timestamp(epoch_seconds(shared.clock.now()) - REMOVED_POOLS_KEPT),
        );
        match shared
            .store
            .tidy(term.journal.fence, before, |pool| pools.contains_key(pool))
            .await
        {
            Ok(forgotten) => forgotten.iter().for_each(|pool| {
                tracing::info!(pool, "forgot a pool that was removed 30 days ago")
            }),
            Err(error) => shared.health.count_failure(&error),
        }
    }
}
