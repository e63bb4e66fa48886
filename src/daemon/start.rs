//! Starts and stops the daemon.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use tokio::sync::{Semaphore, mpsc, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::clock::Clock;
use super::handle::Handle;
use super::health::Health;
use super::leadership::Leadership;
use super::pools::{Registry, World};
use super::reload::Reload;
use super::replication::settings;
use super::shared::{Phase, Shared};
use super::supervisor::Supervisor;
use crate::config::Config;
use crate::config::state::{Location, StateConfig};
use crate::outbound::locked;
use crate::store::{Candidate, Store, StoreError};

/// A state that takes longer to read is read behind the servers, which then say "not ready".
const QUICK_START: Duration = Duration::from_secs(5);
/// Outlooks and demand curves are worked out on one core at most, which leaves the rest to the loop.
const VIEWS_AT_ONCE: usize = 1;

/// Dropping it stops everything at once, as a crash would.
pub(crate) struct Daemon {
    handle: Handle,
    reloads: mpsc::Sender<Reload>,
    stop: CancellationToken,
    supervisor: AbortOnDropHandle<Result<(), StoreError>>,
}

impl Daemon {
    /// Runs on the current Tokio runtime.
    pub(crate) async fn start(
        config: Config,
        clock: Clock,
        world: Arc<dyn World>,
    ) -> Result<Self, StoreError> {
        let (store, is_new) = Store::open(&config.state.location).await?;
        tracing::info!(
            state = store.name(),
            "{}",
            if is_new {
                "created a new state"
            } else {
                "reading the state"
            }
        );
        let shared = Arc::new(Shared {
            started_at: clock.now(),
            leadership: Leadership::new(candidate(&config.state), clock.clone()),
            registry: Registry::new(clock.clone(), world),
            clock,
            store,
            health: Health::default(),
            hosts: Default::default(),
            runtime: tokio::runtime::Handle::current(),
            config: watch::Sender::new(Arc::new(config)),
            declared: Default::default(),
            phase: watch::Sender::new(Phase::Starting),
            edits: Default::default(),
            cursor: AtomicU64::new(0),
            views: Arc::new(Semaphore::new(VIEWS_AT_ONCE)),
        });
        locked(&shared.health.reload).loaded_at = shared.started_at;
        create_pools(&shared).await?;

        let (reloads, reload_requests) = mpsc::channel(1);
        let stop = CancellationToken::new();
        let mut phase = shared.phase.subscribe();
        let mut daemon = Self {
            supervisor: AbortOnDropHandle::new(tokio::spawn(Supervisor::run(
                shared.clone(),
                reload_requests,
                stop.clone(),
            ))),
            handle: Handle(shared),
            reloads,
            stop,
        };
        let is_up = tokio::time::timeout(
            QUICK_START,
            phase.wait_for(|phase| !matches!(phase, Phase::Starting)),
        );
        tokio::select! {
            error = daemon.failure() => Err(error),
            _ = is_up => Ok(daemon),
        }
    }

    pub(crate) fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Takes files to put in force, or the reasons why they could not be read.
    pub(crate) fn reloads(&self) -> mpsc::Sender<Reload> {
        self.reloads.clone()
    }

    /// Resolves if the daemon cannot go on. It must then be dropped, not stopped.
    pub(crate) async fn failure(&mut self) -> StoreError {
        match (&mut self.supervisor).await {
            Ok(Err(error)) => error,
            _ => StoreError::Unavailable("the loop stopped on a bug; please report it".to_owned()),
        }
    }

    /// Stores what is learnt, gives up the lease, and leaves every pool's replicas as they are.
    pub(crate) async fn stop(self) {
        self.stop.cancel();
        let _ = self.supervisor.await;
    }
}

async fn create_pools(shared: &Shared) -> Result<(), StoreError> {
    let mut edits = shared.edits.lock().await;
    settings::catch_up(shared, &mut edits).await?;
    let first = shared.registry.compare(&shared.config().pools, &edits);
    shared.registry.apply(&first, &edits);
    Ok(())
}

fn candidate(state: &StateConfig) -> Candidate {
    use std::hash::BuildHasher;
    let host = || {
        let name = std::fs::read_to_string("/proc/sys/kernel/hostname")
            .ok()
            .or_else(|| std::env::var("HOSTNAME").ok());
        format!(
            "{}:{}",
            name.as_deref().map_or("localhost", str::trim),
            std::process::id()
        )
    };
    Candidate {
        name: state.instance.clone().unwrap_or_else(host),
        // The standard hasher is keyed by the system's randomness.
        token: format!(
            "{:016x}",
            std::hash::RandomState::new().hash_one(std::process::id())
        ),
        lease: match &state.location {
            Location::Postgres(postgres) => Some(Duration::from_secs_f64(postgres.lease)),
            Location::Folder(_) | Location::Memory => None,
        },
    }
}
