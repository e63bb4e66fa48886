//! Where observations come from when they are not pushed.

mod history;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use jiff::Timestamp;

pub(crate) use history::History;

use crate::config::source::SourceConfig;
use crate::decide::{Observation, PoolSettings};
use crate::outbound::Outbound;

/// Measures one pool. Each call keeps its own time limit, and is safe to cancel.
pub(crate) trait Source: Send + Sync {
    /// The pool as of `now`. `pool` carries the SLAs in force, which attainment is measured against.
    /// A source that keeps failing backs off by itself, and meanwhile repeats its fault at once.
    fn measure<'a>(&'a self, pool: &'a PoolSettings, now: Timestamp) -> BoxFuture<'a, Reading>;

    /// The load after `since` and before `now`, as far back as the source is configured to read.
    fn history<'a>(
        &'a self,
        _pool: &'a PoolSettings,
        _since: Option<Timestamp>,
        _now: Timestamp,
    ) -> BoxFuture<'a, Result<History, String>> {
        Box::pin(async { Ok(History::default()) })
    }

    /// Tries the source, and says what it found or what is wrong, a line for each finding.
    fn probe<'a>(
        &'a self,
        pool: &'a PoolSettings,
        now: Timestamp,
    ) -> BoxFuture<'a, Result<String, String>>;
}

/// The result of one measurement.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Reading {
    /// `None` when nothing at all is known. Values that a fault spoiled are absent.
    pub observation: Option<Observation>,
    /// One sentence for each fault, which names the query and holds no secret.
    pub faults: Vec<String>,
}

/// Does no I/O: a source that cannot be reached says so when it is asked to measure.
pub(crate) fn source(config: &SourceConfig, _outbound: &Outbound) -> Arc<dyn Source> {
    match *config {}
}
