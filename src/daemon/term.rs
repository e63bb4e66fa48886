//! One spell of leadership: the pools' tasks and the journal's writer. Dropping it stops them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::journal::Journal;
use super::replication::writer;
use super::shared::Shared;
use super::tick::{Services, Ticker, Timetable};

/// The time at shutdown for each of: executors' attempts, checkpoints, and the last write.
const GRACE: Duration = Duration::from_secs(3);

pub(super) struct Term {
    pub journal: Arc<Journal>,
    services: Arc<Services>,
    tickers: BTreeMap<Arc<str>, AbortOnDropHandle<()>>,
    stop: CancellationToken,
    writer: AbortOnDropHandle<()>,
    _splitter: AbortOnDropHandle<()>,
}

impl Term {
    /// No pool ticks before [`Term::start_missing`].
    pub(super) fn begin(shared: &Arc<Shared>, services: &Arc<Services>, fence: u64) -> Self {
        let journal = Arc::new(Journal::new(fence));
        let (daemon, records) = (shared.clone(), journal.clone());
        let write = async move { writer::write(&daemon, &records).await };
        let (daemon, tick_services) = (shared.clone(), services.clone());
        let split = async move { tick_services.splitter.run(&daemon).await };
        shared.health.expect_ticks();
        Self {
            journal,
            services: services.clone(),
            tickers: BTreeMap::new(),
            stop: CancellationToken::new(),
            writer: AbortOnDropHandle::new(tokio::spawn(write)),
            _splitter: AbortOnDropHandle::new(tokio::spawn(split)),
        }
    }

    pub(super) fn has_lost_its_writer(&self) -> bool {
        self.writer.is_finished()
    }

    /// Takes up the hosts in the file, and starts a task for each pool that has none.
    pub(super) fn start_missing(&mut self, shared: &Arc<Shared>) {
        let (config, pools) = (shared.config(), shared.registry.all());
        shared
            .hosts
            .steer(config.placement.as_ref(), &shared.registry);
        let interval = shared.clock.real(config.control.interval);
        let now = Instant::now();
        for (index, (name, pool)) in pools.iter().enumerate() {
            if !self.tickers.contains_key(name) {
                let ticker = Ticker::new(shared, &self.services, &self.journal, pool);
                let timetable = Timetable::of(index, pools.len(), interval, now);
                let task = tokio::spawn(ticker.run(timetable, self.stop.clone()));
                self.tickers
                    .insert(name.clone(), AbortOnDropHandle::new(task));
            }
        }
    }

    /// Stops a pool's task, and leaves its replicas alone.
    pub(super) async fn stop(&mut self, pool: &str) {
        if let Some(ticker) = self.tickers.remove(pool) {
            ticker.abort();
            let _ = ticker.await;
        }
    }

    /// Stops in good order. The journal alone would do for a restart; checkpoints make it quicker,
    /// and exact under another file or release.
    pub(super) async fn finish(mut self, shared: &Shared) {
        self.stop.cancel();
        let _ = timeout(GRACE, async {
            while let Some((_, ticker)) = self.tickers.pop_first() {
                let _ = ticker.await;
            }
        })
        .await;
        self.tickers.clear();
        shared.hosts.checkpoint(&self.journal, shared.clock.now());
        let deadline = Instant::now() + GRACE;
        for pool in shared
            .registry
            .all()
            .values()
            .take_while(|_| Instant::now() < deadline)
        {
            if !self.journal.has_room() && !self.journal.flush(GRACE).await {
                break;
            }
            pool.lock().checkpoint(&self.journal, shared.clock.now());
        }
        if !self.journal.flush(GRACE).await {
            tracing::warn!("the latest records could not be stored");
        }
    }
}
