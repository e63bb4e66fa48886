//! Pools that state only their SLAs.

use serde_json::{Value, json};

use crate::common::Daemon;
use crate::metrics::sample;
use crate::refused;
use crate::status::status;

#[track_caller]
fn assert_between(figure: &Value, low: f64, high: f64) {
    assert!((low..high).contains(&figure.as_f64().unwrap()), "{figure}");
}

#[test]
fn before_any_measurement_nothing_is_passed_off_as_learnt() {
    let daemon = Daemon::start(
        "pools.web.startup = '5s'\npools.web.classes.all.sla = { within = '1s', probability = 0.95 }",
    );
    let pool = daemon.get("/v1/pools/web").ok();
    assert_eq!(
        pool["settings"]["learnt"],
        json!({"concurrency": true, "dispatch": true, "startup": false, "service_time": ["all"]})
    );
    assert_eq!(pool["state"]["learnt"][0]["stage"], "waiting");
    assert_eq!(
        daemon.get("/v1/pools/web/load-curve").ok(),
        json!({"curves": [{"group": null, "now": null, "measured": [], "fitted": []}]})
    );
    refused(daemon.get("/v1/pools/none/load-curve"), 404, None);

    let scrape = daemon.get("/metrics").text;
    assert_eq!(sample(&scrape, r#"learning_stage{pool="web"}"#), Some(0.0));
    assert!(!scrape.contains("provisiond_replica_") && !scrape.contains("request_cost"));
    assert!(status(&daemon, &[]).1.contains("Learnt: nothing yet"));
    let question = json!({"pool": "web", "classes": {"all": {"arrival_rate": 10}}});
    refused(
        daemon.post("/v1/plan", &question),
        422,
        Some("classes.all.service_time"),
    );
}

/// The demo's replicas have 2 cores, and its requests need 230 ms and 380 ms of one.
#[test]
fn every_view_shows_what_the_demo_has_learnt() {
    let demo = Daemon::demo(&["--speed", "1"]);
    let replicas = demo.decision("web", |_| true)["replicas"].as_f64().unwrap();
    let learnt = demo.get("/v1/pools/web").ok()["state"]["learnt"][0].take();
    assert_eq!(learnt["stage"], "known");
    assert_between(&learnt["capacity"]["value"], 5.0, 2.0 / 0.23);
    assert_between(&learnt["classes"]["browse"]["cost"], 0.1, 0.135);
    assert_between(&learnt["planned_startup"], 80.0, 200.0);
    let demand = demo.get("/v1/demand?pool=web&horizon=0").ok();
    assert_eq!(demand["pools"][0]["startup"], learnt["planned_startup"]);

    let curve = demo.get("/v1/pools/web/load-curve").ok()["curves"][0].take();
    assert_between(&curve["fitted"][0]["response_time"], 0.22, 0.33);
    assert_between(&curve["now"]["rate_per_replica"], 4.0, 2.0 / 0.23);
    assert!(curve["measured"].as_array().unwrap().len() > 2, "{curve}");

    let scrape = demo.get("/metrics").text;
    for (series, figure) in [
        (r#"learning_stage{pool="web"}"#, &json!(2)),
        (
            r#"replica_capacity{pool="web"}"#,
            &learnt["capacity"]["value"],
        ),
        (
            r#"replica_capacity_low{pool="web"}"#,
            &learnt["capacity"]["low"],
        ),
        (
            r#"replica_concurrency{pool="web"}"#,
            &learnt["concurrency"]["value"],
        ),
        (
            r#"replica_startup_seconds{pool="web"}"#,
            &learnt["startup"]["value"],
        ),
        (
            r#"request_cost_replica_seconds{pool="web",class="browse"}"#,
            &learnt["classes"]["browse"]["cost"],
        ),
    ] {
        let sampled = sample(&scrape, series).unwrap();
        assert_between(figure, 0.98 * sampled, 1.02 * sampled);
    }
    assert!(
        status(&demo, &["web"])
            .1
            .contains("Learnt: a replica carries")
    );

    let plan = demo
        .post("/v1/plan", &json!({"pool": "web", "quick": true}))
        .ok();
    assert_between(&plan["replicas"], 0.7 * replicas, 1.35 * replicas);
    assert!(
        plan["reasons"]
            .to_string()
            .contains("restates the learnt service")
    );
}
