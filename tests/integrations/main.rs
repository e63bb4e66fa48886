//! The binary with its sources and executors, against real servers or stand-ins on loopback.
#![cfg(test)]

#[path = "../common/mod.rs"]
mod common;

mod command;
mod configuration;
mod haproxy;
mod init;
mod kubernetes;
mod prometheus;
mod secrets;
mod tls;
mod webhook;

use serde_json::{Value, json};

use common::{Daemon, Folder};

/// A pool `web` with one class `browse`. Tables may follow.
const POOL: &str = r#"
[control]
interval = "250ms"
[pools.web]
startup = "1s"
[pools.web.classes.browse]
service_time = "100ms"
sla = { within = "1s", probability = 0.95 }
"#;

/// Fixes the decision, so that a test of an executor does not rest on the sizing.
fn pin(daemon: &Daemon, replicas: u32) {
    let pin = json!({"mode": "pin", "replicas": replicas, "ttl": 600});
    daemon.put("/v1/pools/web/override", &pin).ok();
}

fn pause(daemon: &Daemon) {
    let pause = json!({"mode": "pause", "ttl": 600});
    daemon.put("/v1/pools/web/override", &pause).ok();
    daemon.decision("web", |decision| decision["apply"] == false);
}

/// Waits until the pool's status satisfies `holds`.
#[track_caller]
fn status(daemon: &Daemon, holds: impl Fn(&Value) -> bool) -> Value {
    common::eventually("a certain status of the pool", || {
        Some(daemon.get("/v1/pools/web").ok()).filter(&holds)
    })
}

/// Waits until the first executor is in this state.
#[track_caller]
fn executor_in(daemon: &Daemon, state: &str) -> Value {
    status(daemon, |pool| pool["executors"][0]["state"] == state)["executors"][0].take()
}

/// Waits for some more attempts of the first executor, after which what it would do has been done.
#[track_caller]
fn let_executor_work(daemon: &Daemon) {
    let attempts = |pool: &Value| pool["executors"][0]["attempts"].as_u64().unwrap_or(0);
    let before = attempts(&status(daemon, |_| true));
    status(daemon, |pool| attempts(pool) >= before + 3);
}

fn has_reason(decision: &Value, code: &str) -> bool {
    let mut reasons = decision["reasons"].as_array().into_iter().flatten();
    reasons.any(|reason| reason["code"] == code)
}

/// Whether `check --probe` passes, and all that it says.
fn probe(folder: &Folder) -> (bool, String) {
    let output = folder.command("check").arg("--probe").output().unwrap();
    let text = [output.stdout, output.stderr].concat();
    (output.status.success(), String::from_utf8(text).unwrap())
}

#[track_caller]
fn assert_probe(folder: &Folder, passes: bool, words: &str) -> String {
    let (passed, text) = probe(folder);
    assert!(
        passed == passes && text.contains(words),
        "expected {words:?} in: {text}"
    );
    text
}
