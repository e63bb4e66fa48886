//! The daemon's time and memory: `cargo bench --bench pools [-- scale idle days]`. Linux only.
//!
//! `PROVISIOND_BENCH_POOLS=100,1000` changes the numbers of pools.
#![cfg(test)]
#![expect(clippy::disallowed_methods, reason = "a benchmark reads the clock")]

#[path = "../../tests/common/mod.rs"]
mod common;
mod learnt;
mod surroundings;

use std::thread::sleep;
use std::time::{Duration, Instant};

use common::{Daemon, Signal};
use learnt::Learnt;
use surroundings::Surroundings;

const INTERVAL: Duration = Duration::from_secs(15);
const TICKS: u32 = 6;

fn main() {
    let parts: Vec<_> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    let is_wanted = |part: &str| parts.is_empty() || parts.iter().any(|wanted| wanted == part);
    if is_wanted("scale") || is_wanted("idle") {
        let surroundings = Surroundings::start();
        let learnt = Learnt::two_weeks(&surroundings);
        if is_wanted("idle") {
            idle(&learnt, &surroundings);
        }
        if is_wanted("scale") {
            println!(
                "pools  start s  deciding s/tick  all CPU s/tick  peak MiB  late ticks  mean lateness ms  failed readings"
            );
            let counts = std::env::var("PROVISIOND_BENCH_POOLS").unwrap_or("1000,10000".to_owned());
            for pools in counts.split(',') {
                scale(&learnt, &surroundings, pools.parse().unwrap());
            }
        }
    }
    if is_wanted("days") {
        days();
    }
}

/// A line of `/proc/PID/status`, in MiB.
fn memory(daemon: &Daemon, key: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.id())).unwrap();
    let line = status.lines().find(|line| line.starts_with(key)).unwrap();
    line.split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        / 1024.0
}

/// User and system time, in seconds.
fn cpu(daemon: &Daemon) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", daemon.id())).unwrap();
    let hundredths = stat
        .rsplit(')')
        .next()
        .unwrap()
        .split_whitespace()
        .skip(11)
        .take(2);
    hundredths
        .map(|count| count.parse::<f64>().unwrap() / 100.0)
        .sum()
}

fn loop_counts(daemon: &Daemon) -> [f64; 4] {
    let counts = daemon.get("/v1/status").ok()["loop"].take();
    ["ticks", "decide_time", "late_ticks", "lateness"].map(|key| counts[key].as_f64().unwrap())
}

fn wait_until_ready(daemon: &Daemon) {
    while daemon.get("/readyz").status != 200 {
        sleep(Duration::from_millis(100));
    }
}

fn idle(learnt: &Learnt, surroundings: &Surroundings) {
    let daemon = Daemon::start_in(&learnt.copies(1, surroundings));
    for _ in 0..3 {
        sleep(INTERVAL);
        daemon.get("/metrics").ok();
    }
    println!(
        "one pool: {:.1} MiB at most, {:.2} s of CPU in 45 s",
        memory(&daemon, "VmHWM"),
        cpu(&daemon)
    );
}

fn scale(learnt: &Learnt, surroundings: &Surroundings, pools: usize) {
    let folder = learnt.copies(pools, surroundings);
    let started = Instant::now();
    let mut daemon = Daemon::start_in(&folder);
    wait_until_ready(&daemon);
    let start = started.elapsed().as_secs_f64();
    sleep(2 * INTERVAL);

    let failed_readings = |metrics: &str| -> f64 {
        let lines = metrics
            .lines()
            .filter(|line| line.starts_with("provisiond_source_failures_total{"));
        lines
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .reduce(|a, b| a + b)
            .unwrap()
    };
    let failed_before = failed_readings(&daemon.get("/metrics").text);
    let (before, cpu_before, began) = (loop_counts(&daemon), cpu(&daemon), Instant::now());
    let mut metrics = String::new();
    for tick in 1..=TICKS {
        sleep((began + tick * INTERVAL).saturating_duration_since(Instant::now()));
        metrics = daemon.get("/metrics").text;
    }
    let after = loop_counts(&daemon);
    let [ticks, deciding, late, lateness] = [0, 1, 2, 3].map(|index| after[index] - before[index]);
    let rounds = ticks / pools as f64;
    if rounds < f64::from(TICKS) * 0.99 {
        println!("ticks were skipped: {rounds:.2} rounds in {TICKS} intervals");
    }
    println!(
        "{pools:>5} {start:>8.1} {:>16.3} {:>15.2} {:>9.0} {late:>11} {:>17.1} {:>16}",
        deciding / rounds,
        (cpu(&daemon) - cpu_before) / rounds,
        memory(&daemon, "VmHWM"),
        1e3 * lateness / ticks,
        failed_readings(&metrics) - failed_before,
    );

    daemon.kill();
    let size = std::fs::metadata(folder.path("state/provisiond.db"))
        .unwrap()
        .len()
        >> 20;
    let started = Instant::now();
    daemon.kill_and_restart();
    wait_until_ready(&daemon);
    let restart = started.elapsed();
    daemon.end_with(Signal::TERM);
    println!(
        "      {size} MiB of state; ready {restart:.1?} after kill -9; stopped {:.1?} after SIGTERM",
        started.elapsed() - restart
    );
}

/// The demo is the same daemon, with its store in memory, on a clock that can be sped up.
fn days() {
    let demo = Daemon::demo(&["--speed", "10000"]);
    let day = || {
        let status = demo.get("/v1/status").ok();
        let time = |key: &str| {
            status[key]
                .as_str()
                .unwrap()
                .parse::<jiff::Timestamp>()
                .unwrap()
                .as_second()
        };
        (time("time") - time("started_at")) / 86_400
    };
    println!("day   MiB  ticks");
    for mark in (10..=90).step_by(10) {
        while day() < mark {
            for path in [
                "/metrics",
                "/v1/pools/web/forecast",
                "/v1/pools/web/decisions",
            ] {
                demo.get(path).ok();
            }
            sleep(Duration::from_secs(1));
        }
        println!(
            "{mark:>3} {:>5.1} {:>6}",
            memory(&demo, "VmRSS"),
            loop_counts(&demo)[0]
        );
    }
}
