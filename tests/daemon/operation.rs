//! Changes, reloads, restarts and shutdown.

use crate::common::{Folder, Signal, wait_until};
use crate::*;

#[test]
fn an_sla_set_over_rest_changes_the_next_decision_and_survives_kill_9() {
    let mut daemon = Daemon::start(&format!("{CONTROL}{}", pool("web")));
    let before = load(&daemon, "web", 100.0);
    // Service alone answers 95.02% within 600 ms, so almost nobody may wait.
    daemon
        .put(SLA, &json!({"within": "600ms", "probability": 0.95}))
        .ok();
    let changed_at = daemon.get("/v1/status").ok()["time"]
        .as_str()
        .unwrap()
        .parse::<jiff::Timestamp>()
        .unwrap();
    let is_later = |decision: &Value| {
        decision["time"]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap()
            > changed_at
    };
    let after = daemon.decision("web", is_later);
    assert!(replicas(&after) > replicas(&before) + 3, "{before} {after}");

    daemon.kill_and_restart();
    assert_eq!(daemon.get(SLA).ok()["within"], 0.6);
    assert_eq!(daemon.delete(SLA).ok()["within"], 1.0);
}

#[test]
fn a_restart_makes_no_dip() {
    let receiver = Stub::accepting();
    let mut daemon = Daemon::start(&format!(
        "{CONTROL}{}{}",
        pool("web"),
        webhook("web", &receiver.url)
    ));
    let steady = replicas(&load(&daemon, "web", 100.0));
    wait_for_more_orders(&receiver, 2);
    let seen = receiver.requests().len();
    daemon.kill_and_restart();
    wait_for_more_orders(&receiver, 4);

    let orders: Vec<_> = receiver.requests()[seen - 1..]
        .iter()
        .map(|request| request.json())
        .collect();
    assert!(
        orders
            .iter()
            .all(|order| order["apply"] == true && replicas(order) >= steady),
        "{orders:?}"
    );
    assert!(
        orders
            .iter()
            .map(|order| order["generation"].as_u64())
            .is_sorted()
    );
    assert!(orders.last().unwrap()["fencing"].as_u64() > orders[0]["fencing"].as_u64());
    let log = daemon.get("/v1/pools/web/decisions").ok();
    assert!(
        log["decisions"]
            .as_array()
            .unwrap()
            .iter()
            .any(|entry| entry["fence"] == orders[0]["fencing"])
    );
}

#[test]
fn a_bad_file_leaves_the_old_one_in_force() {
    let good = format!("{CONTROL}{}", pool("web"));
    let daemon = Daemon::start(&good);
    for (bad, cause) in [
        (
            good.replace("startup", "startupp"),
            "provisiond.toml:4: pools.web.startupp: unknown key; did you mean `startup`?",
        ),
        (
            format!("{good}[server]\nlisten = '127.0.0.1:0'\nadmin_token_file = 'absent'"),
            "absent",
        ),
        (
            format!("{good}[state]\npath = 'elsewhere'"),
            "takes a restart",
        ),
    ] {
        assert!(!daemon.reload(&bad));
        let error = daemon.get("/v1/status").ok()["reload"]["error"].take();
        assert!(error.as_str().unwrap().contains(cause), "{error}");
    }
    load(&daemon, "web", 100.0);

    assert!(daemon.reload(&good.replace("max_replicas = 500", "max_replicas = 7")));
    daemon.decision("web", |decision| replicas(decision) == 7);
    assert_eq!(
        daemon.get("/v1/status").ok()["reload"]["error"],
        Value::Null
    );
}

#[test]
fn a_removed_pool_loses_its_metrics_and_keeps_its_replicas() {
    let (gone, kept) = (Stub::accepting(), Stub::accepting());
    let rest = format!("{CONTROL}{}{}", pool("kept"), webhook("kept", &kept.url));
    let daemon = Daemon::start(&format!(
        "{rest}{}{}",
        pool("gone"),
        webhook("gone", &gone.url)
    ));
    load(&daemon, "kept", 10.0);
    let running = replicas(&load(&daemon, "gone", 100.0));
    wait_until("the count to be applied", || {
        applied(&gone).contains(&running)
    });
    assert!(daemon.get("/metrics").text.contains("pool=\"gone\""));

    assert!(daemon.reload(&rest));
    assert!(!daemon.get("/metrics").text.contains("pool=\"gone\""));
    assert_eq!(daemon.get("/v1/pools/gone").status, 404);
    wait_for_more_orders(&kept, 3);
    let last_words = applied(&gone);
    wait_for_more_orders(&kept, 3);
    assert_eq!(applied(&gone), last_words);
    assert!(last_words.last() >= Some(&running));
}

#[test]
fn sigterm_stops_cleanly_and_logs_can_be_json() {
    let folder = Folder::with_config(&format!("{CONTROL}{}", pool("web")));
    let mut daemon = Daemon::launch(
        folder.command("run").args(["--log-format", "json"]),
        &folder,
    );
    assert_eq!(daemon.get("/readyz").status, 200);
    let before = load(&daemon, "web", 100.0);
    assert_eq!(daemon.end_with(Signal::TERM).code(), Some(0));
    daemon.wait_for_line("\"stopped\"");
    let lines: Vec<Value> = daemon
        .log()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        lines
            .iter()
            .any(|line| line["pool"] == "web" && line["replicas"] == before["replicas"])
    );
    assert_eq!(daemon.stdout(), "");

    let daemon = Daemon::start_in(&folder);
    assert!(replicas(&daemon.get("/v1/pools/web").ok()["decision"]) >= replicas(&before));
}
