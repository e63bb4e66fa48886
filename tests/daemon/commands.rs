//! `check`, `backup` and `restore`.

use crate::common::{Folder, Postgres, Response, Signal};
use crate::sources::{PLAIN, sample};
use crate::*;

#[test]
fn check_names_the_line_and_creates_nothing() {
    let folder = Folder::with_config(&pool("web"));
    let (status, output) = finish(folder.command("check").arg("--probe"));
    assert!(
        status == 0 && output.contains("is valid: 1 pool, 1 in dry run"),
        "{output}"
    );
    assert!(!folder.path("state").exists());

    folder.write_config(&pool("web").replace("max_replicas", "max_replica"));
    for command in ["check", "run"] {
        let (status, output) = finish(&mut folder.command(command));
        assert!(status == 2 && output.contains("provisiond.toml:3: pools.web.max_replica: unknown key; did you mean `max_replicas`?"), "{output}");
    }
}

#[test]
fn a_probe_reports_each_source_and_sends_no_decision() {
    let (well, refusing, receiver) = (
        Stub::start(|_| sample(42.0)),
        Stub::start(|_| Response::text(401, "")),
        Stub::accepting(),
    );
    let measured = |name: &str, url: &str| {
        format!(
            "{}[pools.{name}.source]\ntype = 'prometheus'\nurl = '{url}'\n{PLAIN}\n",
            pool(name)
        )
    };
    let folder = Folder::with_config(
        &[
            measured("bad", &refusing.url),
            measured("good", &well.url),
            webhook("good", &receiver.url),
        ]
        .concat(),
    );
    let (status, output) = finish(folder.command("check").arg("--probe"));
    assert_eq!(status, 1, "{output}");
    for expected in [
        "FAILED pool bad, source",
        "401",
        "ok     pool good, source",
        "42",
        "ok     pool good, executor",
        "1 probe failed",
    ] {
        assert!(output.contains(expected), "{expected}: {output}");
    }
    assert!(
        receiver
            .requests()
            .iter()
            .all(|request| !request.body.contains("replicas"))
    );
}

fn copy(folder: &Folder, command: &str, file: &std::path::Path, more: &[&str]) -> (i32, String) {
    finish(
        folder
            .command(command)
            .arg(if command == "backup" {
                "--output"
            } else {
                "--input"
            })
            .arg(file)
            .args(more),
    )
}

#[test]
fn a_live_backup_brings_back_a_damaged_state() {
    let mut daemon = Daemon::start(&format!("{CONTROL}{}", pool("web")));
    let (folder, file) = (daemon.folder.clone(), daemon.folder.path("backup.db"));
    daemon
        .put(SLA, &json!({"within": 2, "probability": 0.9}))
        .ok();
    let before = load(&daemon, "web", 100.0);
    daemon.get("/v1/pools/web/decisions").ok();
    assert_eq!(copy(&folder, "backup", &file, &[]).0, 0);
    assert_eq!(copy(&folder, "backup", &file, &[]).0, 2);
    daemon
        .put(SLA, &json!({"within": 3, "probability": 0.9}))
        .ok();
    assert!(
        copy(&folder, "restore", &file, &["--force"])
            .1
            .contains("another provisiond is using")
    );
    daemon.end_with(Signal::TERM);
    assert!(
        copy(&folder, "restore", &file, &[])
            .1
            .contains("add --force")
    );
    let (status, output) = copy(
        &folder,
        "restore",
        &folder.path("provisiond.toml"),
        &["--force"],
    );
    assert!(
        status == 2 && output.contains("the backup cannot be used"),
        "{output}"
    );

    folder.write("state/provisiond.db", "x".repeat(9_000));
    assert_eq!(finish(&mut folder.command("run")).0, 1);
    let (status, output) = copy(&folder, "restore", &file, &[]);
    assert!(
        status == 0 && output.contains("The old state is kept"),
        "{output}"
    );
    let daemon = Daemon::start_in(&folder);
    assert_eq!(daemon.get(SLA).ok()["within"], 2.0);
    assert!(replicas(&daemon.decision("web", |_| true)) >= replicas(&before));
    assert_eq!(
        daemon.get("/v1/audit").ok()["entries"][0]["action"],
        "restore"
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_backup_moves_the_state_to_postgresql_and_back() {
    let (postgres, pools) = (Postgres::start(), format!("{CONTROL}{}", pool("web")));
    let mut daemon = Daemon::start(&pools);
    daemon
        .put(SLA, &json!({"within": 2, "probability": 0.9}))
        .ok();
    let before = load(&daemon, "web", 100.0);
    daemon.get("/v1/pools/web/decisions").ok();
    for state in [
        format!("url = '{}'", postgres.url()),
        "path = 'state'".to_owned(),
    ] {
        let folder = Folder::with_config(&format!("{pools}[state]\n{state}"));
        assert_eq!(
            copy(&daemon.folder, "backup", &folder.path("backup.db"), &[]).0,
            0
        );
        assert_eq!(
            copy(&folder, "restore", &folder.path("backup.db"), &[]).0,
            0
        );
        daemon = Daemon::start_in(&folder);
        assert_eq!(daemon.get(SLA).ok()["within"], 2.0);
        assert!(replicas(&daemon.decision("web", |_| true)) >= replicas(&before));
    }
}
