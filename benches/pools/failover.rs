//! How soon a follower steers every pool after the leader is killed, with the default lease.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::common::{Daemon, Folder, Postgres};
use crate::usage::{cpu, memory};
use crate::{INTERVAL, loop_counts, wait_until_ready};

const TICKS: u32 = 4;

/// `learnt` holds the state to start from, in SQLite.
pub fn run(learnt: &Folder, config: &str, pools: usize) {
    let postgres = Postgres::start();
    let shared = Folder::with_config(&format!("state.url = '{}'\n{config}", postgres.url()));
    for (folder, command, flag) in [
        (learnt, "backup", "--output"),
        (&shared, "restore", "--input"),
    ] {
        let done = folder
            .command(command)
            .arg(flag)
            .arg(learnt.path("backup.db"))
            .output();
        assert!(done.as_ref().unwrap().status.success(), "{done:?}");
    }
    let [mut leader, follower] = [(); 2].map(|()| {
        let daemon = Daemon::start_in(&shared);
        wait_until_ready(&daemon);
        daemon
    });
    sleep(INTERVAL);
    let before = [cpu(&leader), cpu(&follower)];
    sleep(TICKS * INTERVAL);
    assert_eq!(loop_counts(&follower)[0], 0.0, "the leader lost its lease");
    for (name, daemon, before) in [
        ("leader", &leader, before[0]),
        ("follower", &follower, before[1]),
    ] {
        let per_tick = (cpu(daemon) - before) / f64::from(TICKS);
        println!(
            "  {name}: {per_tick:.2} s of CPU a tick; {:.0} MiB at most",
            memory(daemon, "VmHWM")
        );
    }

    leader.kill();
    let killed = Instant::now();
    let [first, all] = [1, pools].map(|ticks| {
        while loop_counts(&follower)[0] < ticks as f64 {
            sleep(Duration::from_millis(50));
        }
        killed.elapsed()
    });
    println!(
        "  after kill -9, the follower decided in {first:.1?}, and {pools} times in {all:.1?}"
    );
}
