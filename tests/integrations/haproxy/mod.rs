//! The HAProxy source and executor, against a real HAProxy.

mod rig;

use std::collections::VecDeque;

use serde_json::Value;

use crate::common::{Daemon, Signal, eventually, wait_until};
use crate::{assert_probe, executor_in, let_executor_work, pin, status};
use rig::Haproxy;

const EVERYTHING: &str = r#"["replicas", "admission_limit", "priority"]"#;

fn as_is(text: String) -> String {
    text
}

fn dry(config: String) -> String {
    config.replace("enforce", "dry_run = true\nenforce")
}

#[test]
#[ignore = "needs HAProxy"]
fn slots_follow_the_count_through_maintenance_and_a_reload() {
    let mut haproxy = Haproxy::start(as_is);
    let daemon = Daemon::start_in(haproxy.configure(as_is));
    pin(&daemon, 3);
    haproxy.wait_for_serving(&[1, 2, 3]);
    status(&daemon, |pool| pool["executors"][0]["ready"] == 3);

    let _old = haproxy.reload();
    haproxy.wait_for_serving(&[1, 2, 3]);
    let_executor_work(&daemon);
    executor_in(&daemon, "ok");

    haproxy.run("set server web/web2 state maint");
    haproxy.wait_for_serving(&[1, 3, 4]);
    pin(&daemon, 8);
    haproxy.wait_for_serving(&[1, 3, 4, 5, 6, 7, 8]);
    let message = executor_in(&daemon, "failed")["message"].to_string();
    assert!(
        message.contains("7 slots out of maintenance, and 8 are needed"),
        "{message}"
    );
}

#[test]
#[ignore = "needs HAProxy"]
fn a_backend_that_an_operator_drained_stays_drained() {
    let haproxy = Haproxy::start(as_is);
    let daemon = Daemon::start_in(haproxy.configure(as_is));
    pin(&daemon, 1);
    haproxy.wait_for_serving(&[1]);
    haproxy.run("set server web/web1 state drain");
    executor_in(&daemon, "stopped_by_other");
    pin(&daemon, 2);
    let_executor_work(&daemon);
    haproxy.wait_for_serving(&[]);
    haproxy.run("set server web/web1 state ready");
    haproxy.wait_for_serving(&[1, 2]);
}

#[test]
#[ignore = "needs HAProxy"]
fn requests_past_the_limit_are_refused_until_the_limit_lapses() {
    let haproxy = Haproxy::start(as_is);
    let soon_stale = |config: String| config.replace("[control]", "[control]\nstale_after = '4s'");
    let daemon = Daemon::start_in(haproxy.configure(soon_stale));
    pin(&daemon, 2);
    haproxy.wait_for_serving(&[1, 2]);
    wait_until("the decision's limit", || {
        let decision = daemon.decision("web", |_| true);
        haproxy.map("limit") == decision["admission_limit"].as_u64()
    });
    // Frozen, it changes the limit no more.
    daemon.signal(Signal::STOP);
    let limit = haproxy.map("limit").unwrap();
    haproxy.allow(0);
    let mut admitted: Vec<_> = (1..=limit)
        .map(|count| haproxy.enqueue("/", count))
        .collect();
    let refusal = haproxy.send("/").head();
    assert!(
        refusal.contains(" 503 ") && refusal.contains("retry-after: 5"),
        "{refusal}"
    );

    let until = haproxy.map("limit_until").unwrap();
    #[expect(clippy::disallowed_methods, reason = "HAProxy keeps real time")]
    wait_until("the limit to lapse", || {
        jiff::Timestamp::now().as_second() > until as i64 + 1
    });
    admitted.push(haproxy.enqueue("/", limit + 1));
    haproxy.allow(u32::MAX);
    assert!(
        admitted
            .into_iter()
            .all(|request| request.head().contains(" 200 "))
    );
}

#[test]
#[ignore = "needs HAProxy"]
fn under_hol_the_strict_class_passes_the_queue() {
    let haproxy = Haproxy::start(as_is);
    let hol = |config: String| {
        let config = config
            .replace("\"pdp\"", "\"hol\"")
            .replace(EVERYTHING, "['replicas', 'priority']");
        config.replace("ring = \"provisiond\"                # renews", "#")
    };
    let daemon = Daemon::start_in(haproxy.configure(hol));
    pin(&daemon, 1);
    haproxy.wait_for_serving(&[1]);
    wait_until("the order", || haproxy.map("priority/browse") == Some(1));
    haproxy.allow(0);
    let paths = ["/first", "/browse/1", "/browse/2", "/checkout"];
    let sent: Vec<_> = paths
        .iter()
        .zip(1..)
        .map(|(path, count)| haproxy.enqueue(path, count))
        .collect();
    haproxy.allow(u32::MAX);
    assert!(
        sent.into_iter()
            .all(|request| request.head().contains(" 200 "))
    );
    let served: Vec<_> = haproxy
        .workers
        .requests()
        .into_iter()
        .map(|own| own.path)
        .collect();
    assert_eq!(served, ["/first", "/checkout", "/browse/1", "/browse/2"]);
}

#[test]
#[ignore = "needs HAProxy"]
fn pdp_follows_the_log_between_decisions_and_across_a_reload() {
    let mut haproxy = Haproxy::start(as_is);
    // No source, so no decision can know of the requests.
    let pushed = |config: String| {
        let (pool, rest) = config.split_once("[pools.web.source]").unwrap();
        let config = format!("{pool}{}", &rest[rest.find("[[pools").unwrap()..]);
        config
            .replace(EVERYTHING, "['priority']")
            .replace("\"2s\"", "\"300ms\"")
            .replace("\"250ms\"", "\"3s\"")
    };
    let daemon = Daemon::start_in(haproxy.configure(pushed));
    let first_after = |haproxy: &Haproxy, class: &str, paths: [&str; 2]| {
        wait_until("a class to go first", || {
            for request in paths.map(|path| haproxy.send(path)) {
                request.head();
            }
            haproxy.map(&format!("priority/{class}")) == Some(0)
        });
    };
    first_after(&haproxy, "browse", ["/browse?ms=350", "/checkout"]);
    let mut old = haproxy.reload();
    first_after(&haproxy, "checkout", ["/browse", "/checkout?ms=850"]);
    wait_until("the old process to be let go", || old.has_exited());
    executor_in(&daemon, "ok");
}

#[test]
#[ignore = "needs HAProxy"]
fn the_source_tells_service_from_waiting_and_class_from_class() {
    let haproxy = Haproxy::start(as_is);
    haproxy.run(
        &(2..=8)
            .map(|n| format!("set server web/web{n} state maint;"))
            .collect::<String>(),
    );
    let daemon =
        Daemon::start_in(haproxy.configure(|config| dry(config).replace("\"250ms\"", "\"1s\"")));
    // Five clients before one server that takes 100 ms: each request also waits for four others.
    let mut waiting: VecDeque<_> = (0..5).map(|_| haproxy.send("/checkout?ms=100")).collect();
    wait_until("the figures", || {
        for _ in 0..10 {
            waiting.pop_front().unwrap().head();
            waiting.push_back(haproxy.send("/checkout?ms=100"));
        }
        let state = daemon.get("/v1/pools/web").ok()["state"].take();
        let figure =
            |class: &str, name: &str| state["classes"][class][name].as_f64().unwrap_or(-1.0);
        (6.0..11.0).contains(&figure("checkout", "arrival_rate"))
            && (0.4..0.8).contains(&figure("checkout", "response_time"))
            && (0.099..0.16).contains(&figure("checkout", "service_time"))
            && figure("browse", "arrival_rate") == 0.0
            && state["ready"] == 1
    });
}

fn fault_under_traffic(haproxy: &Haproxy, daemon: &Daemon) -> String {
    eventually("a fault", || {
        (0..40).for_each(|_| drop(haproxy.send("/").head()));
        let pool: Value = daemon.get("/v1/pools/web").ok();
        Some(pool["source"]["faults"][0].as_str()?.to_owned())
    })
}

#[test]
#[ignore = "needs HAProxy"]
fn a_misspelt_class_or_a_missing_log_is_a_fault_and_not_an_idle_pool() {
    for (from, to, words) in [
        ("str(browse)", "str(brwose)", "Stick table `web` misses"),
        (
            " provisiond=%b",
            " %b",
            "Ring `provisiond` shows no request",
        ),
    ] {
        let haproxy = Haproxy::start(|file| file.replace(from, to));
        let daemon = Daemon::start_in(haproxy.configure(dry));
        let fault = fault_under_traffic(&haproxy, &daemon);
        assert!(fault.contains(words), "{fault}");
    }
}

#[test]
#[ignore = "needs HAProxy"]
fn a_probe_names_what_haproxys_file_lacks() {
    for (from, to, words) in [
        (
            "default-server maxconn 1",
            "default-server maxconn 0",
            "has no maxconn",
        ),
        ("level admin", "level operator", "add `level admin`"),
        ("provisiond.map", "./provisiond.map", "reads the map"),
        (
            "http_req_cnt,conn_cur",
            "http_req_cnt",
            "store http_req_cnt,conn_cur",
        ),
        ("backend web", "backend other", "show servers state web"),
    ] {
        let haproxy = Haproxy::start(|file| file.replace(from, to));
        haproxy.send("/").head();
        assert_probe(haproxy.configure(as_is), false, words);
    }
    let haproxy = Haproxy::start(as_is);
    assert_probe(
        haproxy.configure(as_is),
        true,
        "Backend web has 8 slots; 8 serve.",
    );
    assert_eq!(haproxy.map("limit"), None);
}

#[test]
#[ignore = "needs HAProxy"]
fn a_pool_that_learns_its_concurrency_takes_any_maxconn() {
    let haproxy = Haproxy::start(|file| file.replace("server maxconn 1", "server maxconn 7"));
    assert_probe(haproxy.configure(as_is), false, "`maxconn 1`");
    let learning = |config: String| config.replace("concurrency = 1", "concurrency = 'auto'");
    let folder = haproxy.configure(learning);
    assert_probe(folder, true, "learns from measurements: concurrency.");
    let daemon = Daemon::start_in(folder);
    pin(&daemon, 3);
    haproxy.wait_for_serving(&[1, 2, 3]);
    executor_in(&daemon, "ok");
}

#[test]
#[ignore = "needs HAProxy"]
fn a_frontend_may_share_the_backends_name_and_the_master_socket_is_told_apart() {
    let haproxy = Haproxy::start(|file| file.replace("frontend site", "frontend web"));
    assert_probe(haproxy.configure(as_is), true, "8 replicas ready");

    let master = haproxy.folder.path("master.sock");
    let mut command = std::process::Command::new("haproxy");
    command.args(["-W", "-db", "-S"]).arg(&master).arg("-f");
    let file = "defaults\n timeout client 1s\nfrontend idle\n bind ";
    let file = format!("{file}{}\n", haproxy.folder.path("idle").display());
    let mut process =
        crate::common::Process::start(command.arg(haproxy.folder.write("master.cfg", file)));
    let folder = haproxy.configure(|config| config.replace("admin.sock", "master.sock"));
    let (mut passes, mut said) = (true, String::new());
    // The master starts itself anew once its worker runs, and closes the socket for that moment.
    wait_until("the master to answer", || {
        (passes, said) = crate::probe(folder);
        !said.contains("cannot be reached")
    });
    // Only this signal ends its worker too.
    process.end_with(Signal::TERM);
    assert!(!passes && said.contains("is the master socket"), "{said}");
}

#[test]
#[ignore = "needs HAProxy"]
fn a_servers_errors_are_misses_whether_or_not_the_log_has_the_status() {
    for format in ["%ts/%ST", "%ts"] {
        let haproxy = Haproxy::start(|file| file.replace("%ts/%ST", format));
        let folder = haproxy.configure(dry).clone();
        wait_until("a quarter of the requests to read as failed", || {
            let folder = folder.clone();
            let probe = std::thread::spawn(move || crate::probe(&folder).1);
            while !probe.is_finished() {
                for path in ["/?ms=5", "/fail?ms=5", "/?ms=5", "/?ms=5"] {
                    haproxy.send(path).head();
                }
            }
            let said = probe.join().unwrap();
            let figure = |name: &str| -> Option<f64> {
                said.split_once(&format!(" {name} "))?
                    .1
                    .split(',')
                    .next()?
                    .parse()
                    .ok()
            };
            let failed = figure("error_rate").zip(figure("completion_rate"));
            failed.is_some_and(|(errors, all)| (errors / all - 0.25).abs() < 0.03)
                && figure("attainment").is_some_and(|share| (share - 0.75).abs() < 0.03)
        });
    }
}
