//! The webhook executor. `tests/interop` verifies its signatures with an independent library.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use crate::common::{Daemon, Folder, Response, Stub, eventually, wait_until};
use crate::{POOL, assert_probe, executor_in, has_reason, let_executor_work, pause, pin};

fn config(receiver: &Stub, keys: &str) -> String {
    format!(
        "{POOL}[[pools.web.executors]]\ntype = 'webhook'\nurl = '{}/hook/s3cret'\n{keys}",
        receiver.url
    )
}

fn counts(receiver: &Stub) -> Vec<u64> {
    let requests = receiver.requests();
    requests
        .iter()
        .map(|request| request.json()["replicas"].as_u64().unwrap())
        .collect()
}

#[test]
fn each_change_is_posted_once_and_nothing_while_paused() {
    let receiver = Stub::accepting();
    let daemon = Daemon::start(&config(&receiver, ""));
    for replicas in [4, 9] {
        pin(&daemon, replicas);
        wait_until("the post", || {
            counts(&receiver).last() == Some(&replicas.into())
        });
        let_executor_work(&daemon);
    }
    pause(&daemon);
    let_executor_work(&daemon);
    assert_eq!(counts(&receiver), [4, 9]);
    let requests = receiver.requests();
    let (first, second) = (&requests[0], &requests[1]);
    assert!(first.json()["generation"].as_u64() < second.json()["generation"].as_u64());
    assert!(first.json()["fencing"].is_u64());
    assert_ne!(
        first.headers["idempotency-key"],
        second.headers["idempotency-key"]
    );
}

#[test]
fn failures_and_conflicts_reach_the_next_decision_without_the_urls_secret() {
    let code = Arc::new(AtomicU16::new(500));
    let shared = code.clone();
    let receiver =
        Stub::start(move |request| Response::text(shared.load(Ordering::SeqCst), &request.path));
    let daemon = Daemon::start(&config(&receiver, ""));
    pin(&daemon, 4);
    let failed = daemon.decision("web", |decision| has_reason(decision, "executor_failed"));
    assert!(
        failed.to_string().contains("500 Internal Server Error"),
        "{failed}"
    );
    code.store(409, Ordering::SeqCst);
    daemon.decision("web", |decision| has_reason(decision, "conflict"));
    code.store(204, Ordering::SeqCst);
    executor_in(&daemon, "ok");
    assert!(!format!("{failed}{}", daemon.log()).contains("s3cret"));
}

#[test]
fn a_retry_of_one_decision_keeps_its_idempotency_key() {
    let receiver = Stub::start(|_| Response::text(503, ""));
    let folder = Folder::with_config(&config(&receiver, ""));
    let mut daemon = Daemon::start_in(&folder);
    pin(&daemon, 4);
    // With a long interval, the retries come before the next decision.
    folder.write_config(&config(&receiver, "").replace("250ms", "5s"));
    daemon.kill_and_restart();
    let (first, again) = eventually("a retry", || {
        let requests = receiver.requests();
        let pair = requests
            .windows(2)
            .find(|pair| pair[0].body == pair[1].body)?;
        Some((pair[0].clone(), pair[1].clone()))
    });
    assert_eq!(
        first.headers["idempotency-key"],
        again.headers["idempotency-key"]
    );
}

#[test]
fn neither_a_dry_run_nor_a_probe_sends_a_decision() {
    let receiver = Stub::accepting();
    let daemon = Daemon::start(&config(&receiver, "dry_run = true"));
    pin(&daemon, 4);
    daemon.wait_for_line("dry run: not applied");
    assert_probe(&daemon.folder, true, "No decision was sent");
    let methods: Vec<_> = receiver
        .requests()
        .into_iter()
        .map(|request| request.method)
        .collect();
    assert_eq!(methods, ["OPTIONS"]);
}
