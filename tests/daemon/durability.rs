//! Nothing acknowledged is lost, and damage is never passed over.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::common::{Folder, Reply, Signal, client, wait_until};
use crate::*;

/// A client that writes ever higher numbers to one setting.
struct Writer {
    path: &'static str,
    body: fn(u64) -> Value,
    stored: fn(&Daemon) -> Option<u64>,
    sent: AtomicU64,
    acknowledged: AtomicU64,
}

fn writers() -> [Writer; 3] {
    let writer = |path, body, stored| Writer {
        path,
        body,
        stored,
        sent: 1.into(),
        acknowledged: 1.into(),
    };
    [
        writer(
            SLA,
            |number| json!({"within": number, "probability": 0.95}),
            |daemon| Some(daemon.get(SLA).ok()["within"].as_f64()? as u64),
        ),
        writer(
            "/v1/pools/web/grant",
            |number| json!({"replicas": number, "ttl": "1h"}),
            |daemon| daemon.get("/v1/pools/web").ok()["grant"]["replicas"].as_u64(),
        ),
        writer(
            "/v1/pools/web/override",
            |number| json!({"mode": "pause", "ttl": "1h", "reason": number.to_string()}),
            |daemon| {
                daemon.get("/v1/pools/web").ok()["override"]["reason"]
                    .as_str()?
                    .parse()
                    .ok()
            },
        ),
    ]
}

impl Writer {
    fn write_until_the_daemon_dies(&self, url: &str) {
        loop {
            let number = self.sent.fetch_add(1, SeqCst) + 1;
            let Ok(reply) = Reply::of(
                client()
                    .put(format!("{url}{}", self.path))
                    .json(&(self.body)(number)),
            ) else {
                return;
            };
            reply.ok();
            self.acknowledged.store(number, SeqCst);
        }
    }
}

fn kill_during_writes(rounds: u32) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(7);
    let mut daemon = Daemon::start(&format!("[control]\ninterval = '50ms'\n{}", pool("web")));
    let writers = writers();
    for round in 0..rounds {
        let url = daemon.url.clone();
        daemon
            .post("/v1/observations", &observation("web", 100.0))
            .ok();
        std::thread::scope(|threads| {
            let before = writers
                .each_ref()
                .map(|writer| writer.acknowledged.load(SeqCst));
            for writer in &writers {
                threads.spawn(|| writer.write_until_the_daemon_dies(&url));
            }
            // Even after a failure here, the writers end only when the daemon does.
            let _killed = KillOnDrop(&mut daemon);
            wait_until("every writer to be heard", || {
                writers
                    .iter()
                    .zip(before)
                    .all(|(writer, before)| writer.acknowledged.load(SeqCst) > before)
            });
            std::thread::sleep(Duration::from_micros(random.random_range(0..30_000)));
        });
        daemon.kill_and_restart();
        for writer in &writers {
            let (stored, possible) = (
                (writer.stored)(&daemon),
                writer.acknowledged.load(SeqCst)..=writer.sent.load(SeqCst),
            );
            assert!(
                stored.is_some_and(|stored| possible.contains(&stored)),
                "round {round}, {}: {stored:?} is not in {possible:?}",
                writer.path
            );
        }
    }
    let writes: u64 = writers
        .iter()
        .map(|writer| writer.acknowledged.load(SeqCst))
        .sum();
    println!("{rounds} rounds, about {writes} writes, none lost");
}

struct KillOnDrop<'a>(&'a mut Daemon);

impl Drop for KillOnDrop<'_> {
    fn drop(&mut self) {
        self.0.kill();
    }
}

#[test]
fn kill_9_during_writes_loses_nothing() {
    kill_during_writes(10);
}

#[test]
#[ignore = "needs half a minute"]
fn two_hundred_rounds_of_kill_9_lose_nothing() {
    kill_during_writes(200);
}

#[test]
fn an_acknowledged_observation_survives_before_any_tick_has_used_it() {
    let mut daemon = Daemon::start(&format!("[control]\ninterval = '1h'\n{}", pool("web")));
    daemon.decision("web", |_| true);
    daemon
        .post("/v1/observations", &observation("web", 100.0))
        .ok();
    daemon.kill_and_restart();
    daemon.decision("web", |decision| replicas(decision) > 20);
}

#[cfg(target_os = "linux")]
#[test]
fn with_a_full_disk_writes_fail_clearly_and_the_loop_steers_on() {
    use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
    let receiver = Stub::accepting();
    let mut daemon = Daemon::start(&format!(
        "{CONTROL}{}{}",
        pool("web"),
        webhook("web", &receiver.url)
    ));
    let (pid, usual) = (
        Pid::from_raw(daemon.id() as i32),
        getrlimit(Resource::Fsize),
    );
    let store = |daemon: &Daemon| daemon.get("/v1/status").ok()["store"].take();
    load(&daemon, "web", 50.0);

    prlimit(
        pid,
        Resource::Fsize,
        Rlimit {
            current: Some(1),
            ..usual
        },
    )
    .unwrap();
    let refused = daemon.put(SLA, &json!({"within": 5, "probability": 0.9}));
    assert!(
        refused.status == 503 && refused.text.contains("full"),
        "{refused:?}"
    );
    assert_eq!(daemon.get(SLA).ok()["within"], 1.0);
    wait_until("the store to be reported", || {
        store(&daemon)["healthy"] == false
    });
    let grown = replicas(&load(&daemon, "web", 150.0));
    wait_until("the growth to be executed", || {
        applied(&receiver).last() >= Some(&grown)
    });
    assert_eq!(daemon.get("/readyz").status, 200);

    prlimit(pid, Resource::Fsize, usual).unwrap();
    wait_until("the store to recover", || store(&daemon)["healthy"] == true);
    let is_logged = |daemon: &Daemon| {
        daemon.get("/v1/pools/web/decisions").ok()["decisions"]
            .as_array()
            .unwrap()
            .iter()
            .any(|entry| replicas(entry) == grown)
    };
    wait_until("the log to catch up", || is_logged(&daemon));
    daemon.kill_and_restart();
    assert!(is_logged(&daemon));
}

#[test]
fn damaged_or_newer_state_stops_the_start() {
    for (statement, message) in [
        (
            "UPDATE provisiond_meta SET format = 999, written_by = '9.9.9'",
            "written by provisiond 9.9.9",
        ),
        ("DROP TABLE provisiond_settings", "the state is damaged"),
    ] {
        let folder = Folder::with_config(&format!("{CONTROL}{}", pool("web")));
        Daemon::start_in(&folder).end_with(Signal::TERM);
        rusqlite::Connection::open(folder.path("state/provisiond.db"))
            .unwrap()
            .execute_batch(statement)
            .unwrap();
        let (status, output) = finish(&mut folder.command("run"));
        assert!(status == 1 && output.contains(message), "{output}");
    }
}

#[test]
fn one_bad_record_stops_no_pool_and_is_told_of_everywhere() {
    let folder = Folder::with_config(&format!("{CONTROL}{}{}", pool("web"), pool("other")));
    let mut daemon = Daemon::start_in(&folder);
    load(&daemon, "web", 100.0);
    load(&daemon, "other", 100.0);
    daemon.end_with(Signal::TERM);
    let spoil = "UPDATE provisiond_journal SET data = data || 'x' WHERE pool = 'web'; \
                 UPDATE provisiond_decisions SET decision = '' WHERE id = \
                 (SELECT MIN(id) FROM provisiond_decisions WHERE pool = 'web')";
    let database = rusqlite::Connection::open(folder.path("state/provisiond.db")).unwrap();
    database.execute_batch(spoil).unwrap();
    drop(database);
    let (status, output) = finish(
        folder
            .command("backup")
            .arg("--output")
            .arg(folder.path("backup.db")),
    );
    assert!(
        status == 0 && output.contains("1 damaged record"),
        "{output}"
    );

    let daemon = Daemon::start_in(&folder);
    let line = daemon.wait_for_line("a stored record cannot be read");
    assert!(
        line.contains("WARN") && line.contains("web") && line.contains("checksum"),
        "{line}"
    );
    assert!(daemon.get("/v1/pools/other").ok()["state"]["observed_at"].is_string());
    load(&daemon, "web", 200.0);
    let store = daemon.get("/v1/status").ok()["store"].take();
    assert_eq!(
        (&store["healthy"], &store["set_aside"][0]["pool"]),
        (&json!(true), &json!("web"))
    );
    let metrics = daemon.get("/metrics").text;
    assert!(metrics.contains("provisiond_set_aside_records{pool=\"web\"} 1\n"));
    let (_, output) = finish(common::provisiond().args(["status", "--url", &daemon.url]));
    assert!(
        output.contains("warning: pool web relearns, with 1 unreadable record"),
        "{output}"
    );
    let log = daemon.get("/v1/pools/web/decisions").ok();
    assert!(
        log["unreadable"] == 1 && log["decisions"][0].is_object(),
        "{log}"
    );
}
