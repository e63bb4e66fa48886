//! `provisiond plan`, as it is typed.

#![cfg(test)]

use std::process::{Command, Output};

use serde_json::Value;

const POOLS: &str = r#"
[pools.web]
concurrency = 4
classes.browse = { service_time = "1s", sla = { within = "3s", probability = 0.8 } }
classes.checkout = { service_time = "1s", sla = { within = "5s", probability = 0.95 } }

[pools.vms]
max_replicas = 5000
classes.create = { service_time = "10s" }
admission = { delay_probability = 0.25, hold_time = "50s", retry_delay = "100s" }

[pools.bare]
classes.all.sla = { within = "1s", probability = 0.95 }

[pools.app]
max_replicas = 10000
classes.users = { service_time = "1s", sla = { within = "3s", probability = 0.9 } }
sessions = { think_time = "10s", requests_per_session = 20, blocking_probability = 0.01 }
"#;

/// Runs in a folder that has `pools.toml`.
fn run(arguments: &str) -> Output {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("pools.toml"), POOLS).unwrap();
    Command::new(env!("CARGO_BIN_EXE_provisiond"))
        .current_dir(folder.path())
        .arg("plan")
        .args(arguments.split_whitespace())
        .output()
        .unwrap()
}

fn text(arguments: &str) -> String {
    let output = run(arguments);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn json(arguments: &str) -> Value {
    serde_json::from_str(&text(&format!("{arguments} --json"))).unwrap()
}

#[test]
fn without_a_file_it_prints_the_answer_and_its_neighbours() {
    let printed = text("--rate 160 --service-time 250ms --within 750ms --probability 0.95");
    assert!(printed.starts_with("52 replicas, 52 servers"), "{printed}");
    for row in ["\n49 ", "\n52 * ", "\n55 "] {
        assert!(printed.contains(row), "{printed}");
    }
}

#[test]
fn the_json_is_a_decision() {
    let plan = json("--config pools.toml --pool web --rate browse=0.6 --rate checkout=3 --quick");
    assert_eq!(plan["pool"], "web");
    assert_eq!([&plan["servers"], &plan["replicas"]], [5, 2]);
    assert_eq!(plan["allocation"]["strategy"], "shared");
    assert_eq!(plan["allocation"]["options"]["dedicated"], 6);
    assert_eq!(plan["reasons"][0]["code"], "load_now");
}

#[test]
fn priority_scheduling_takes_its_saving() {
    let plan = json(
        "--rate a=3 --rate b=20 --service-time 1s --within a=2.4s --within b=20s --probability 0.9 --scheduling hol",
    );
    let options = &plan["allocation"]["options"];
    assert_eq!(plan["servers"], options["hol"]);
    assert!(
        options["hol"].as_u64() < options["shared"].as_u64(),
        "{options}"
    );
    assert!(
        plan["classes"]["a"]["attainment"].as_f64() >= Some(0.9),
        "{plan}"
    );
}

#[test]
fn a_large_admission_pool_is_within_one_server_of_the_qed_rule() {
    let plan = json("--config pools.toml --pool vms --rate 100");
    let rule = &plan["comparisons"]["qed"];
    // 1000 + 0.922097 * sqrt(1000), and that + 5000 + 2.052368 * sqrt(5000), rounded up.
    assert_eq!([&rule["servers"], &rule["admission_limit"]], [1030, 6176]);
    assert!(
        plan["servers"].as_u64().unwrap().abs_diff(1030) <= 1,
        "{plan}"
    );
}

#[test]
fn a_hundred_thousand_users_are_sized_and_followed() {
    let plan = json("--config pools.toml --pool app --rate 460 --transient 220s");
    // 9,200 requests a second from 101,200 users, less the 1% that are refused.
    assert_eq!(plan["servers"], 9_109);
    assert!((100_188..101_200).contains(&plan["admission_limit"].as_u64().unwrap()));
    // After one mean session, 1 - 1/e of them have logged on.
    let users = plan["transient"]["points"][20]["users"].as_f64().unwrap();
    assert!((users / 101_200.0 - 0.632).abs() < 0.002, "{users}");
    assert_eq!(plan["transient"]["exact"], false);
}

#[test]
fn the_look_up_table_is_lus() {
    let table = text(
        "--config pools.toml --pool app --lookup-rate 0.06:0.1:0.02 --lookup-within 2s,3s --lookup-probability 0.95",
    );
    let rows: Vec<&str> = table
        .lines()
        .filter_map(|row| Some(row.rsplit_once(',')?.0))
        .collect();
    assert_eq!(
        rows,
        [
            "arrival_rate,within,probability,replicas,servers,admission_limit",
            "0.06,2.0,0.95,,,",
            "0.06,3.0,0.95,5,5,22",
            "0.08,2.0,0.95,,,",
            "0.08,3.0,0.95,6,6,27",
            "0.1,2.0,0.95,,,",
            "0.1,3.0,0.95,7,7,32",
        ]
    );
}

#[test]
fn an_sla_out_of_reach_says_the_best_that_can_be_reached() {
    let flags = "--rate 40 --service-time 250ms --within 500ms --probability 0.95";
    assert!(text(flags).contains("the best that can be reached is 86.5%"));
    assert!(!text(&format!("{flags} --service-cv 0.3")).contains("Warning"));
}

#[test]
fn wrong_use_names_the_flag_and_the_mend() {
    for (arguments, expected) in [
        ("--rate 40", "--service-time is missing"),
        ("--rate 40 --service-time 250", "a number and a unit"),
        ("--rate NaN", "is not a number"),
        ("--rate -1 --service-time 1s", "--rate must be from 0"),
        ("--rate 1 --rate 2", "--rate is given twice"),
        (
            "--rate 1 --service-time 1s --within 4s --probability 95",
            "write 95% as 0.95",
        ),
        ("--config pools.toml --rate 1", "add --pool"),
        ("--config pools.toml --pool wbe --rate 1", "`web`"),
        (
            "--config pools.toml --pool web --rate 1",
            "give each its own",
        ),
        (
            "--config pools.toml --pool web --rate browse=1",
            "--rate for class checkout is missing",
        ),
        (
            "--config pools.toml --pool web --rate brows=1",
            "has no class \"brows\"",
        ),
        (
            "--config pools.toml --pool web --lookup-rate 1,2",
            "a pool of one class",
        ),
        (
            "--config pools.toml --pool app --lookup-rate 2:1:1",
            "FROM:TO:STEP",
        ),
        (
            "--config pools.toml --pool vms --lookup-rate 1,2",
            "--within for class create is missing",
        ),
        ("--config missing.toml --rate 1", "cannot be read"),
    ] {
        let output = run(arguments);
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{arguments}: {said}");
        assert!(
            said.contains(expected) && output.stdout.is_empty(),
            "{arguments}: {said}"
        );
    }
}

#[test]
fn what_a_pool_leaves_to_be_learnt_must_be_given() {
    let mut arguments = "--config pools.toml --pool bare --rate 40".to_owned();
    for (flag, value) in [("--service-time", "250ms"), ("--concurrency", "1")] {
        let output = run(&arguments);
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8(output.stderr).unwrap().contains(flag));
        arguments += &format!(" {flag} {value}");
    }
    assert_eq!(json(&arguments)["replicas"], 12);
}
