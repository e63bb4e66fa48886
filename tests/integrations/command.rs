//! The command executor.

use std::fs::read_to_string;

use serde_json::Value;

use crate::common::{Daemon, Folder, eventually, wait_until};
use crate::{POOL, assert_probe, executor_in, pin};

fn running(script: &str, keys: &str) -> Daemon {
    let folder = Folder::with_config(&format!(
        "{POOL}[[pools.web.executors]]\ntype = 'command'
        command = ['sh', 'script', '--to={{replicas}}', '$HOME; {{pool}} {{x}}']\n{keys}"
    ));
    folder.write("script", script);
    let daemon = Daemon::start_in(&folder);
    pin(&daemon, 4);
    daemon
}

#[test]
fn the_decision_comes_as_input_arguments_and_variables_with_no_shell_between() {
    let daemon = running(
        "cat > input; printf '%s|' \"$@\" \"$PROVISIOND_REPLICAS\" > t; mv t words",
        "",
    );
    let words = eventually("the command", || {
        read_to_string(daemon.folder.path("words")).ok()
    });
    assert_eq!(words, "--to=4|$HOME; web {x}|4|");
    let input: Value = read_to_string(daemon.folder.path("input"))
        .unwrap()
        .parse()
        .unwrap();
    assert_eq!(
        (&input["pool"], &input["replicas"]),
        (&"web".into(), &4.into())
    );
}

#[test]
fn a_failure_is_reported_and_only_the_log_has_its_words() {
    let daemon = running(
        "yes | head -c 3000000 >&2; echo quota used up >&2; exit 3",
        "",
    );
    let message = executor_in(&daemon, "failed")["message"].to_string();
    assert!(
        message.contains("exit status: 3") && !message.contains("quota"),
        "{message}"
    );
    assert!(daemon.wait_for_line("quota used up").len() < 1_000);
}

#[test]
fn a_command_that_runs_too_long_is_killed_with_its_children() {
    let daemon = running("sleep 300 & echo $! >> children; wait", "timeout = '500ms'");
    let child = eventually("the child", || {
        let children = read_to_string(daemon.folder.path("children")).ok()?;
        Some(children.split_once('\n')?.0.to_owned())
    });
    wait_until("the child to end", || {
        let state = std::process::Command::new("ps")
            .args(["-o", "stat=", "-p", &child])
            .output();
        matches!(
            state.unwrap().stdout.trim_ascii().first(),
            None | Some(b'Z')
        )
    });
    let message = executor_in(&daemon, "failed")["message"].to_string();
    assert!(message.contains("within 500 ms"), "{message}");
    // An orderly stop, so that a retry's children end too.
    let mut daemon = daemon;
    daemon.end_with(crate::common::Signal::TERM);
}

#[test]
fn a_command_may_leave_a_worker_running() {
    let daemon = running(
        "(while [ -e script ]; do sleep 0.1; touch alive; done) &",
        "timeout = '50s'",
    );
    pin(&daemon, 5);
    crate::status(&daemon, |pool| pool["decision"]["replicas"] == 5);
    crate::let_executor_work(&daemon);
    assert_eq!(executor_in(&daemon, "ok")["failures"], 0);
    let _ = std::fs::remove_file(daemon.folder.path("alive"));
    wait_until("a sign of life", || daemon.folder.path("alive").exists());
    std::fs::remove_file(daemon.folder.path("script")).unwrap();
}

#[test]
fn a_probe_finds_the_program_and_does_not_run_it() {
    let config =
        |command| format!("{POOL}[[pools.web.executors]]\ntype = 'command'\ncommand = {command}");
    let folder = Folder::with_config(&config("['touch', 'ran']"));
    assert_probe(&folder, true, "is executable");
    assert!(!folder.path("ran").exists());
    folder.write_config(&config("['./provisiond.toml']"));
    assert_probe(&folder, false, "is not an executable file");
}
