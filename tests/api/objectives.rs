//! Objectives besides the SLA, wherever the API shows or changes one.

use serde_json::json;

use crate::common::{Daemon, Reply};
use crate::metrics::sample;
use crate::{TWO_POOLS, column, refused};

const WAIT: &str = "/v1/pools/jobs/classes/all/objectives/wait";

pub fn with_jobs() -> String {
    let wait = "{ within = '1m', probability = 0.95, window = '10m' }";
    format!("{TWO_POOLS}\n[pools.jobs.classes.all]\nobjectives.wait = {wait}\n")
}

#[test]
fn an_objective_is_changed_outlives_a_crash_and_returns_to_the_files() {
    let mut daemon = Daemon::start(&with_jobs());
    let from_file = daemon.get(WAIT).ok();
    assert_eq!(
        from_file,
        json!({"within": 60.0, "probability": 0.95, "window": 600.0, "windows_met": 0.95})
    );
    let changed = daemon
        .put(WAIT, &json!({"within": "20s", "probability": 0.8}))
        .ok();
    assert_eq!([&changed["within"], &changed["window"]], [20.0, 600.0]);
    refused(daemon.get("/v1/pools/jobs/classes/all/sla"), 404, None);

    daemon.kill_and_restart();
    assert_eq!(daemon.get(WAIT).ok(), changed);
    let pool = daemon.get("/v1/pools/jobs").ok();
    assert_eq!(pool["objectives"]["all"]["wait"]["origin"], "api");
    assert_eq!(pool["summary"]["sla_state"], "unknown");
    let series = r#"objective_within_seconds{pool="jobs",class="all",objective="wait"}"#;
    assert_eq!(sample(&daemon.get("/metrics").text, series), Some(20.0));

    assert_eq!(daemon.delete(WAIT).ok(), from_file);
    let trail = &daemon.get("/v1/audit?pool=jobs").ok()["entries"];
    assert_eq!(
        column(trail, "action"),
        json!(["delete_objective", "set_objective"])
    );
    assert_eq!(column(trail, "objective"), json!(["wait", "wait"]));
}

#[test]
fn an_objective_that_the_file_lacks_is_added_and_removed_under_its_own_tag() {
    let daemon = Daemon::start(TWO_POOLS);
    let path = "/v1/pools/web/classes/browse/objectives/first_token";
    let body = json!({"within": 2, "probability": 0.9});
    let write = |if_match: &str| {
        let request = daemon.request("PUT", path).header("If-Match", if_match);
        Reply::of(request.json(&body)).unwrap()
    };
    refused(daemon.get(path), 404, None);
    refused(write("*"), 412, Some("If-Match"));
    let tag = daemon.put(path, &body).headers["etag"].clone();
    daemon.put(crate::SLA, &body).ok();
    write(tag.to_str().unwrap()).ok();
    refused(write(tag.to_str().unwrap()), 412, Some("If-Match"));
    assert_eq!(daemon.delete(path).status, 204);
    refused(daemon.get(path), 404, None);
}

#[test]
fn a_wrong_objective_is_refused_with_the_mend() {
    let daemon = Daemon::start(&with_jobs());
    let body = json!({"within": 2, "probability": 0.9});
    let unknown = refused(daemon.put(&format!("{WAIT}ing"), &body), 404, None);
    assert!(
        unknown.contains("wait, first_token, per_token"),
        "{unknown}"
    );
    let limited = daemon.put("/v1/pools/vms/classes/boot/objectives/wait", &body);
    assert!(refused(limited, 422, Some("objective")).contains("admission"));
    let percent = daemon.put(WAIT, &json!({"within": 2, "probability": 90}));
    refused(percent, 422, Some("probability"));
}

#[test]
fn a_stored_objective_rests_while_the_file_gives_the_pool_a_limit() {
    let daemon = Daemon::start(TWO_POOLS);
    let path = "/v1/pools/web/classes/browse/objectives/wait";
    let set = daemon
        .put(path, &json!({"within": 2, "probability": 0.9}))
        .ok();
    let limit = "concurrency = 4\nadmission.delay_probability = 0.5";
    assert!(daemon.reload(&TWO_POOLS.replace("concurrency = 4", limit)));
    refused(daemon.get(path), 404, None);
    assert!(daemon.reload(TWO_POOLS));
    assert_eq!(daemon.get(path).ok(), set);
}
