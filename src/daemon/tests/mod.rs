//! The whole daemon on Tokio's paused clock, with a real store and a pool that can be made to fail.

mod behaviour;
mod capacity;
mod faults;
mod formats;
mod plant;
mod unreadable;

use std::sync::Arc;
use std::time::Duration;

use plant::{Plant, Trouble};

use super::*;
use crate::config::Config;
use crate::model::units::{HOUR, MINUTE};
use crate::model::{Decision, ReasonCode};

const POOL: &str = "
    concurrency = 2
    startup = '1m'
    min_replicas = 2
    max_replicas = 60
    classes.page = { service_time = '200ms', sla = { within = '1s', probability = 0.95 } }
";

fn pools(names: &[&str]) -> String {
    names
        .iter()
        .map(|name| format!("[pools.{name}]{POOL}"))
        .collect()
}

async fn wait(seconds: f64) {
    tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
}

fn has_reason(decision: &Decision, code: ReasonCode) -> bool {
    decision.reasons.iter().any(|reason| reason.code() == code)
}

/// A daemon with its folder and its surroundings, which outlive its restarts.
struct Stand {
    folder: tempfile::TempDir,
    text: String,
    plant: Plant,
    daemon: Option<Daemon>,
}

impl Stand {
    /// Pools whose names begin with "pushed" have no source.
    fn new(text: &str) -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            text: text.to_owned(),
            plant: Plant::new(),
            daemon: None,
        }
    }

    async fn start(text: &str) -> Self {
        let mut stand = Self::new(text);
        stand.launch().await;
        stand
    }

    fn config(&self) -> Config {
        Config::parse(&self.text, &self.folder.path().join("provisiond.toml")).unwrap()
    }

    async fn launch(&mut self) {
        let world = Arc::new(self.plant.clone());
        self.daemon = Some(
            Daemon::start(self.config(), self.plant.clock(), world)
                .await
                .unwrap(),
        );
    }

    /// Drops every task where it stands, with whatever it had not stored.
    async fn crash(&mut self) {
        self.daemon = None;
        wait(0.01).await;
    }

    async fn stop(&mut self) {
        self.daemon.take().unwrap().stop().await;
        wait(0.01).await;
    }

    async fn reload(&mut self, text: &str) {
        self.text = text.to_owned();
        self.daemon
            .as_ref()
            .unwrap()
            .reloads()
            .send(Ok(self.config()))
            .await
            .unwrap();
        wait(2.0).await;
    }

    fn handle(&self) -> Handle {
        self.daemon.as_ref().unwrap().handle()
    }

    fn status(&self, pool: &str) -> Arc<PoolStatus> {
        self.handle().pool(pool).unwrap()
    }

    fn decision(&self, pool: &str) -> Arc<Decision> {
        self.status(pool).decision.clone().unwrap()
    }
}
