//! The running daemon, as its servers see it. No method can stall the loop.

use std::sync::Arc;

use jiff::Timestamp;
use tokio::sync::{broadcast, watch};

use super::*;
use crate::config::Config;
use crate::decide::{Demand, Manual, Observation, Outlook, Rejected, Sla};

/// Why a request was not met. Each message names the mend.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum Refusal {
    /// No such pool or class, or no demo.
    #[error("{0}")]
    NotFound(String),
    #[error("{field}: {message}")]
    Invalid { field: String, message: String },
    /// The SLA is no longer the version that the caller read.
    #[error("the SLA has changed and is now version {current}; read it again")]
    VersionMismatch { current: String },
    /// The store failed, or the daemon is starting or stopping. Worth another try.
    #[error("{0}")]
    Unavailable(String),
}

/// What became of a batch of observations.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Pushed {
    pub accepted: usize,
    /// Those that were late, repeated or from the future, by their place in the batch.
    pub rejected: Vec<(usize, Rejected)>,
}

#[derive(Clone)]
pub(crate) struct Handle {
    never: std::convert::Infallible,
}

impl Handle {
    /// The daemon's clock, which runs fast in the demo.
    pub(crate) fn now(&self) -> Timestamp {
        match self.never {}
    }

    /// The configuration in force.
    pub(crate) fn config(&self) -> Arc<Config> {
        match self.never {}
    }

    /// Wakes at each reload.
    pub(crate) fn watch_config(&self) -> watch::Receiver<Arc<Config>> {
        match self.never {}
    }

    pub(crate) fn status(&self) -> DaemonStatus {
        match self.never {}
    }

    /// Whether this instance should get traffic, and if not, why.
    pub(crate) fn readiness(&self) -> Result<(), String> {
        match self.never {}
    }

    /// Every pool, in order of name.
    pub(crate) fn pools(&self) -> Vec<Arc<PoolStatus>> {
        match self.never {}
    }

    pub(crate) fn pool(&self, _pool: &str) -> Result<Arc<PoolStatus>, Refusal> {
        match self.never {}
    }

    pub(crate) fn sla(&self, _pool: &str, _class: &str) -> Result<SlaStatus, Refusal> {
        match self.never {}
    }

    /// A receiver that lags should read everything again.
    pub(crate) fn changes(&self) -> broadcast::Receiver<Change> {
        match self.never {}
    }

    /// The last `range` seconds, at the finest step that reaches so far back: up to eight days.
    pub(crate) async fn series(&self, _pool: &str, _range: f64) -> Result<Series, Refusal> {
        match self.never {}
    }

    /// Worked out away from the loop.
    pub(crate) async fn outlook(&self, _pool: &str) -> Result<Arc<Outlook>, Refusal> {
        match self.never {}
    }

    /// Worked out away from the loop.
    pub(crate) async fn demand(&self, _pool: &str) -> Result<Arc<Demand>, Refusal> {
        match self.never {}
    }

    /// The decisions that changed something, with ids below `before`.
    pub(crate) async fn decisions(
        &self,
        _pool: &str,
        _before: Option<u64>,
        _limit: usize,
    ) -> Result<Page<LoggedDecision>, Refusal> {
        match self.never {}
    }

    pub(crate) async fn audit(
        &self,
        _pool: Option<&str>,
        _before: Option<u64>,
        _limit: usize,
    ) -> Result<Page<AuditEntry>, Refusal> {
        match self.never {}
    }

    /// An unknown pool, class or group refuses the whole batch; the error has its place.
    pub(crate) async fn push(&self, _batch: Vec<Observation>) -> Result<Pushed, (usize, Refusal)> {
        match self.never {}
    }

    /// `None` returns to the file's SLA. With `if_match`, the present version must be among them.
    pub(crate) async fn set_sla(
        &self,
        _pool: &str,
        _class: &str,
        _sla: Option<Sla>,
        _if_match: Option<Vec<String>>,
        _actor: &str,
    ) -> Result<SlaStatus, Refusal> {
        match self.never {}
    }

    /// `ttl` is in seconds, up to 30 days.
    pub(crate) async fn set_override(
        &self,
        _pool: &str,
        _manual: Manual,
        _ttl: f64,
        _reason: Option<String>,
        _actor: &str,
    ) -> Result<Override, Refusal> {
        match self.never {}
    }

    pub(crate) async fn delete_override(&self, _pool: &str, _actor: &str) -> Result<(), Refusal> {
        match self.never {}
    }

    /// `ttl` is in seconds, up to 30 days.
    pub(crate) async fn set_grant(
        &self,
        _pool: &str,
        _replicas: u32,
        _ttl: f64,
        _actor: &str,
    ) -> Result<Grant, Refusal> {
        match self.never {}
    }

    pub(crate) async fn delete_grant(&self, _pool: &str, _actor: &str) -> Result<(), Refusal> {
        match self.never {}
    }

    /// Returns a sentence on what happens now.
    pub(crate) fn trigger(&self, _event: DemoEvent) -> Result<String, Refusal> {
        match self.never {}
    }
}
