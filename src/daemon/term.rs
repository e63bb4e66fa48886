//! One spell of leadership: the pools' tasks and the journal's writer. Dropping it stops them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::journal::Journal;
use super::shared::Shared;
use super::ticker::{Schedule, Ticker};

/// The time at shutdown for each of: executors' attempts, checkpoints, and the last write.
const GRACE: Duration = Duration::from_secs(3);

pub(super) struct Term {
    pub journal: Arc<Journal>,
    tickers: BTreeMap<Arc<str>, AbortOnDropHandle<()>>,
    stop: CancellationToken,
    writer: AbortOnDropHandle<()>,
    _splitter: AbortOnDropHandle<()>,
}

impl Term {
    /// No pool ticks before [`Term::start_missing`].
    pub(super) fn begin(shared: &Arc<Shared>, fence: u64) -> Self {
        let journal = Arc::new(Journal::new(fence));
        let (writer, daemon) = (journal.clone(), shared.clone());
        let writer =
            AbortOnDropHandle::new(tokio::spawn(async move { writer.write(&daemon).await }));
        let daemon = shared.clone();
        let _splitter =
            AbortOnDropHandle::new(tokio::spawn(
                async move { daemon.splitter.run(&daemon).await },
            ));
        shared.health.expect_ticks();
        Self {
            journal,
            tickers: BTreeMap::new(),
            stop: CancellationToken::new(),
            writer,
            _splitter,
        }
    }

    pub(super) fn has_lost_its_writer(&self) -> bool {
        self.writer.is_finished()
    }

    /// Takes up the hosts in the file, and starts a task for each pool that has none.
    pub(super) fn start_missing(&mut self, shared: &Arc<Shared>) {
        shared.hosts.steer(shared);
        let (config, pools) = (shared.config(), shared.pools());
        let interval = shared.clock.real(config.control.interval);
        let now = Instant::now();
        for (index, (name, pool)) in pools.iter().enumerate() {
            if let (false, Some(config)) =
                (self.tickers.contains_key(name), config.pools.get(&**name))
            {
                let ticker = Ticker::new(shared, &self.journal, pool, config);
                let run = ticker.run(
                    Schedule::of(index, pools.len(), interval, now),
                    self.stop.clone(),
                );
                self.tickers
                    .insert(name.clone(), AbortOnDropHandle::new(tokio::spawn(run)));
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
            .pools()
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
