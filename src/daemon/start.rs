//! Starts and stops the daemon.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{Semaphore, broadcast, mpsc, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::advisor::Advisor;
use super::health::Health;
use super::leadership::Leadership;
use super::pool::Pool;
use super::shared::{Phase, Shared};
use super::supervisor::Supervisor;
use super::{Clock, Handle, World};
use crate::config::state::{Location, StateConfig};
use crate::config::{Config, PoolConfig};
use crate::outbound::locked;
use crate::store::{Candidate, Store, StoreError};

/// A state that takes longer to read is read behind the servers, which then say "not ready".
const QUICK_START: Duration = Duration::from_secs(5);
const WARM_UPS_AT_ONCE: usize = 16;
/// Changes that a reader may fall behind by.
const CHANGES_KEPT: usize = 4_096;

/// Dropping it stops everything at once, as a crash would.
pub(crate) struct Daemon {
    handle: Handle,
    reloads: mpsc::Sender<Result<Config, String>>,
    stop: CancellationToken,
    supervisor: AbortOnDropHandle<Result<(), StoreError>>,
    _advisor: AbortOnDropHandle<()>,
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
        let (advisor, advice) = Advisor::new();
        let shared = Arc::new(Shared {
            started_at: clock.now(),
            leadership: Leadership::new(candidate(&config.state), clock.clone()),
            clock,
            world,
            store,
            health: Health::default(),
            advisor,
            splitter: Default::default(),
            hosts: Default::default(),
            runtime: tokio::runtime::Handle::current(),
            config: watch::Sender::new(Arc::new(config)),
            phase: watch::Sender::new(Phase::Starting),
            changes: broadcast::Sender::new(CHANGES_KEPT),
            pools: Mutex::default(),
            book: Default::default(),
            cursor: AtomicU64::new(0),
            warm_ups: Semaphore::new(WARM_UPS_AT_ONCE),
            views: Arc::new(Semaphore::new(1)),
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
            _advisor: AbortOnDropHandle::new(tokio::spawn(advice)),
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
    pub(crate) fn reloads(&self) -> mpsc::Sender<Result<Config, String>> {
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
    let mut book = shared.book.lock().await;
    book.catch_up(shared).await?;
    let pool = |config: &PoolConfig| {
        let pool = Pool::new(
            config,
            book.of(&config.settings.name),
            &*shared.world,
            shared.started_at,
        );
        (pool.name.clone(), Arc::new(pool))
    };
    *locked(&shared.pools) = Arc::new(shared.config().pools.values().map(pool).collect());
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
