//! The Kubernetes executor. Every configuration here names a kubeconfig that leads to the stand-in.

pub mod api_server;

use crate::common::{Daemon, wait_until};
use crate::{POOL, assert_probe, executor_in, has_reason, let_executor_work, pause, pin, status};
use api_server::ApiServer;

const DEPLOYMENT: &str = "target = 'deployment/web'";

fn steering(api: &ApiServer, target: &str, replicas: u32) -> Daemon {
    let daemon = Daemon::start_in(&api.folder(POOL, target));
    pin(&daemon, replicas);
    daemon
}

#[track_caller]
fn wait_for(api: &ApiServer, replicas: u64) {
    wait_until("the count to be set", || api.state().replicas == replicas);
}

#[test]
fn the_count_is_set_once_and_ready_replicas_are_read_back() {
    let api = ApiServer::start(2);
    api.state().autoscaled = Some(("Deployment", "another"));
    let daemon = steering(&api, DEPLOYMENT, 5);
    let seen = |ready: u32| {
        status(&daemon, |pool| {
            pool["executors"][0]["requested"] == 5 && pool["executors"][0]["ready"] == ready
        })
    };
    seen(0);
    api.state().ready = 4;
    seen(4);
    assert_eq!(api.state().writes, [5]);

    pause(&daemon);
    let_executor_work(&daemon);
    api.scale(8);
    let_executor_work(&daemon);
    assert_eq!(api.state().writes, [5]);
    executor_in(&daemon, "ok");
}

#[test]
fn a_custom_kind_is_found_by_discovery() {
    let api = ApiServer::start(2);
    let custom = |kind| format!("target = '{kind}/web'\napi_version = 'example.com/v1'");
    let _daemon = steering(&api, &custom("Colony"), 5);
    wait_for(&api, 5);
    assert_probe(
        &api.folder(POOL, &custom("Rock")),
        false,
        "Rock has no /scale subresource",
    );
    assert_probe(
        &api.folder(POOL, &custom("Ghost")),
        false,
        "has no kind Ghost",
    );
}

#[test]
fn a_second_writer_is_reported_and_overruled() {
    let api = ApiServer::start(2);
    let daemon = steering(&api, DEPLOYMENT, 5);
    wait_for(&api, 5);
    api.scale(3);
    let decision = daemon.decision("web", |decision| has_reason(decision, "conflict"));
    assert!(decision.to_string().contains("from 5 to 3"), "{decision}");
    wait_for(&api, 5);
}

#[test]
fn a_zero_that_wins_a_race_is_respected_across_a_restart() {
    let api = ApiServer::start(2);
    api.state().race = Some(0);
    let mut daemon = Daemon::start_in(&api.folder(
        &POOL.replace("startup", "min_replicas = 0\nstartup"),
        DEPLOYMENT,
    ));
    pin(&daemon, 5);
    daemon.decision("web", |decision| has_reason(decision, "stopped_by_other"));
    let_executor_work(&daemon);
    daemon.kill_and_restart();
    let_executor_work(&daemon);
    executor_in(&daemon, "stopped_by_other");
    assert!(api.state().writes.is_empty());
    api.scale(1);
    wait_for(&api, 5);
}

#[test]
fn its_own_zero_is_woken_across_a_restart() {
    let api = ApiServer::start(2);
    let mut daemon = steering(&api, DEPLOYMENT, 0);
    wait_for(&api, 0);
    let_executor_work(&daemon);
    daemon.kill_and_restart();
    pin(&daemon, 3);
    wait_for(&api, 3);
}

#[test]
fn a_lost_race_is_no_failure() {
    let api = ApiServer::start(2);
    api.state().race = Some(2);
    let daemon = steering(&api, DEPLOYMENT, 5);
    let pool = status(&daemon, |pool| pool["executors"][0]["requested"] == 5);
    assert_eq!(
        (
            &pool["executors"][0]["failures"],
            &pool["executors"][0]["state"]
        ),
        (&0.into(), &"ok".into())
    );
}

#[test]
fn another_autoscaler_is_named_and_not_fought() {
    let api = ApiServer::start(2);
    api.state().autoscaled = Some(("Deployment", "web"));
    let daemon = steering(&api, DEPLOYMENT, 5);
    assert!(
        executor_in(&daemon, "conflict")["message"]
            .to_string()
            .contains("by-cpu")
    );
    let_executor_work(&daemon);
    assert!(api.state().writes.is_empty());
    assert_probe(&daemon.folder, false, "HorizontalPodAutoscaler by-cpu");
}

#[test]
fn throttling_is_waited_out() {
    let api = ApiServer::start(2);
    api.state().throttled = 1;
    let _daemon = steering(&api, DEPLOYMENT, 5);
    wait_for(&api, 5);
    let requests = api.server.requests();
    assert!((requests[1].received - requests[0].received).as_secs_f64() >= 2.0);
}

#[test]
fn a_rotated_token_is_used_without_a_restart() {
    let api = ApiServer::start(2);
    let daemon = steering(&api, DEPLOYMENT, 5);
    wait_for(&api, 5);
    api.state().token = "second-s3cret".to_owned();
    let refused = executor_in(&daemon, "failed");
    daemon.folder.write("token", "second-s3cret");
    pin(&daemon, 6);
    wait_for(&api, 6);
    assert!(!format!("{refused}{}", daemon.log()).contains("s3cret"));
}

#[test]
fn a_probe_tries_the_rights_and_changes_nothing() {
    let api = ApiServer::start(2);
    let folder = api.folder(POOL, DEPLOYMENT);
    assert_probe(&folder, true, "Deployment/web in shop is set to 2 replicas");
    api.state().forbidden = vec![("GET", "/horizontalpodautoscalers"), ("GET", "/web")];
    assert!(assert_probe(&folder, true, "allow `list`").contains("allow `get`"));
    api.state().forbidden = vec![("PATCH", "/scale")];
    assert_probe(
        &folder,
        false,
        "403 Forbidden: the service account may not do that",
    );
    assert!(api.state().writes.is_empty());
    assert_probe(
        &api.folder(POOL, "target = 'Deployment/other'"),
        false,
        "404 Not Found",
    );
}

#[test]
fn a_damaged_kubeconfig_or_plug_in_is_not_quoted() {
    let api = ApiServer::start(2);
    let folder = api.folder(POOL, DEPLOYMENT);
    let sound = std::fs::read_to_string(folder.path("kubeconfig")).unwrap();
    let plug_in = r#""exec":{"apiVersion":"client.authentication.k8s.io/v1","command":"sh","args":["-c","echo s3cret; exit 1"],"interactiveMode":"Never"}"#;
    for (text, words) in [
        (
            "users: [{user: {token: s3cret".to_owned(),
            "is not a kubeconfig",
        ),
        (
            sound.replace(r#""tokenFile":"token""#, plug_in),
            "no credentials",
        ),
    ] {
        folder.write("kubeconfig", text);
        assert!(!assert_probe(&folder, false, words).contains("s3cret"));
    }
}
