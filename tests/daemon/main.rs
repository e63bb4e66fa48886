//! The running daemon, end to end.
#![cfg(test)]
#![expect(clippy::disallowed_methods, reason = "tests wait in real time")]

#[path = "../common/mod.rs"]
mod common;

mod commands;
mod demo;
mod durability;
mod failover;
mod operation;
mod sources;

use std::process::Command;

use common::{Daemon, Stub};
use serde_json::{Value, json};

const CONTROL: &str = "[control]\ninterval = '100ms'\n";
const SLA: &str = "/v1/pools/web/classes/page/sla";

fn pool(name: &str) -> String {
    format!(
        "[pools.{name}]\nstartup = '1s'\nmax_replicas = 500\n\
         classes.page = {{ service_time = '200ms', sla = {{ within = '1s', probability = 0.95 }} }}\n"
    )
}

/// Sends every decision, changed or not.
fn webhook(pool: &str, url: &str) -> String {
    format!("[[pools.{pool}.executors]]\ntype = 'webhook'\nurl = '{url}'\nrepeat_every = '0s'\n")
}

fn observation(pool: &str, rate: f64) -> Value {
    json!({"pool": pool, "classes": {"page": {"arrival_rate": rate}}})
}

fn replicas(decision: &Value) -> u64 {
    decision["replicas"].as_u64().unwrap()
}

/// Pushes `rate` until a decision covers its load, and gives that decision.
fn load(daemon: &Daemon, pool: &str, rate: f64) -> Value {
    common::eventually("a decision for the pushed load", || {
        daemon.post("/v1/observations", &observation(pool, rate));
        let decision = daemon.get(&format!("/v1/pools/{pool}")).ok()["decision"].take();
        (decision["apply"] == true && replicas(&decision) as f64 > rate * 0.2).then_some(decision)
    })
}

/// The counts that a webhook was told to apply.
fn applied(receiver: &Stub) -> Vec<u64> {
    let orders = receiver
        .requests()
        .into_iter()
        .map(|request| request.json());
    orders
        .filter(|order| order["apply"] == true)
        .map(|order| replicas(&order))
        .collect()
}

fn wait_for_more_orders(receiver: &Stub, count: usize) {
    let seen = receiver.requests().len();
    common::wait_until("more orders", || receiver.requests().len() >= seen + count);
}

/// The exit status, and both outputs together.
fn finish(command: &mut Command) -> (i32, String) {
    let mut process = command
        .stdout(std::process::Stdio::piped())
        .stderr(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    let started = std::time::Instant::now();
    while process.try_wait().unwrap().is_none() && started.elapsed() < common::PATIENCE {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    let _ = process.kill();
    let output = process.wait_with_output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    (output.status.code().unwrap_or(-1), text)
}
