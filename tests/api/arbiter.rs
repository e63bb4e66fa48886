//! What a global arbiter uses: demand, grants and events.

use std::io::{BufRead, BufReader};
use std::process::Command;

use serde_json::{Value, json};

use crate::access::guarded_daemon;
use crate::common::{Daemon, PATIENCE, Process, Signal, eventually, wait_until};
use crate::{column, loaded_daemon};

/// Each event's name and data, until the stream ends.
fn events(daemon: &Daemon, query: &str) -> impl Iterator<Item = (String, Value)> + use<> {
    let reply = daemon
        .request("GET", &format!("/v1/events{query}"))
        .timeout(PATIENCE)
        .send()
        .unwrap();
    assert_eq!(reply.headers()["content-type"], "text/event-stream");
    let mut lines = BufReader::new(reply).lines().map(Result::unwrap);
    std::iter::from_fn(move || {
        let name = lines.find_map(|line| Some(line.strip_prefix("event: ")?.to_owned()))?;
        Some((name, lines.next()?.strip_prefix("data: ")?.parse().unwrap()))
    })
}

#[test]
fn demand_shows_what_a_replica_is_worth_and_outlasts_a_grant() {
    let daemon = loaded_daemon();
    assert_eq!(
        column(&daemon.get("/v1/demand").ok()["pools"], "pool"),
        json!(["vms", "web"])
    );
    let demand = |horizon| {
        daemon
            .get(&format!("/v1/demand?pool=web&horizon={horizon}"))
            .ok()["pools"][0]
            .take()
    };
    let ahead = |horizon| demand(horizon)["ahead"].as_array().unwrap().len();
    assert!(ahead("0") == 0 && 0 < ahead("1h") && ahead("1h") < ahead("1d"));

    // Ten replicas of four servers only equal the load of 40.
    let web = demand("0");
    let share_at = |replicas: u64| {
        let mut curve = web["curve"].as_array().unwrap().iter();
        let point = curve.rfind(|point| point["replicas"].as_u64() <= Some(replicas));
        point.unwrap()["attainment"]["browse"].as_f64().unwrap()
    };
    assert!(
        share_at(9) < 0.95 && share_at(web["replicas"].as_u64().unwrap()) >= 0.95,
        "{web}"
    );

    daemon
        .put("/v1/pools/web/grant", &json!({"replicas": 5, "ttl": 300}))
        .ok();
    let capped = daemon.decision("web", |decision| decision["replicas"] == 5);
    assert!(
        capped["reasons"].to_string().contains("grant_limit"),
        "{capped}"
    );
    let web = demand("0");
    assert!(
        web["replicas"].as_u64() > Some(10) && web["grant"]["replicas"] == 5,
        "{web}"
    );

    assert_eq!(daemon.delete("/v1/pools/web/grant").status, 204);
    daemon.decision("web", |decision| decision["replicas"].as_u64() > Some(10));
}

#[test]
fn changes_arrive_as_events_until_the_daemon_stops() {
    let mut daemon = loaded_daemon();
    let mut events = events(&daemon, "?pool=web");
    assert_eq!(events.next().unwrap().0, "sync");
    for pool in ["vms", "web"] {
        daemon
            .put(
                &format!("/v1/pools/{pool}/grant"),
                &json!({"replicas": 5, "ttl": 300}),
            )
            .ok();
    }
    let settings = events.find(|(name, _)| name == "settings").unwrap();
    assert_eq!(settings.1, json!({"pool": "web"}));
    assert!(events.any(|(name, decision)| name == "decision" && decision["replicas"] == 5));

    assert!(daemon.end_with(Signal::TERM).success());
    assert!(events.all(|(_, data)| data["pool"] == "web"));
}

#[test]
fn a_stream_ends_when_its_token_is_withdrawn() {
    let mut daemon = guarded_daemon("");
    daemon.token = Some("read-s3cret".into());
    let mut events = events(&daemon, "");
    daemon.folder.write("read", "another");
    wait_until("the token to be withdrawn", || {
        daemon.get("/v1/status").status == 401
    });
    daemon.token = Some("arbiter-s3cret".into());
    daemon
        .put("/v1/pools/web/grant", &json!({"replicas": 5, "ttl": 300}))
        .ok();
    assert!(events.all(|(name, _)| name != "settings"));
}

#[test]
#[ignore = "needs Python 3"]
fn the_example_arbiter_moves_replicas_to_a_surging_pool() {
    let demo = Daemon::demo(&[]);
    let replicas = |pool| {
        demo.decision(pool, |decision| decision["apply"] == true)["replicas"]
            .as_u64()
            .unwrap()
    };
    let capacity = ["web", "vms", "jobs", "chat"]
        .map(replicas)
        .iter()
        .sum::<u64>();
    let arbiter = Process::start(
        Command::new("python3")
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/arbiter.py"))
            .args([&demo.url, &capacity.to_string()])
            .env("no_proxy", "*"),
    );
    let latest_split = || {
        let split: Value = arbiter.stdout().lines().last()?.parse().ok()?;
        let (web, vms) = (split["web"].as_u64()?, split["vms"].as_u64()?);
        assert!(web + vms <= capacity);
        Some((web, vms))
    };
    let (web, vms) = eventually("the first grants", latest_split);
    demo.post("/v1/demo/events", &json!({"event": "surge"}))
        .ok();
    wait_until("replicas to move from vms to web", || {
        replicas("web") > web
            && replicas("vms") < vms
            && latest_split().is_some_and(|now| now.0 > web && now.1 < vms)
    });
}
