//! The faults that a real API server cannot be made to show at will. `tests/cluster` has the rest.
//! Every configuration here names a kubeconfig that leads to the stand-in.

pub mod api_server;

use crate::common::{Daemon, provisiond, wait_until};
use crate::{POOL, assert_probe, executor_in, has_reason, let_executor_work, pin, status};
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
fn the_chart_holds_the_definition_that_the_binary_prints() {
    let printed = provisiond().arg("crd").output().unwrap().stdout;
    let file = "deploy/helm/provisiond/crds/slaautoscalers.yaml";
    let saved = std::fs::read(format!("{}/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    assert!(printed == saved, "run `cargo run -- crd > {file}`");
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
