//! The time to size a pool, against its load and against PyPI's pyworkforce.
//!
//! `pip install pyworkforce && cargo bench --bench sizing`; `PYTHON` names another interpreter.
//! It fails if sizing is under 500 times as fast, or grows faster than the load's square root.

#[path = "../../src/queueing/mod.rs"]
#[expect(dead_code, unused_imports, reason = "only the searches are timed")]
mod queueing;
#[path = "../simulator/usage.rs"]
#[expect(dead_code, reason = "memory is not measured")]
mod usage;

use std::hint::black_box;
use std::process::{Command, ExitCode};
use std::time::Duration;

use provisiond::calculate::Workload;
use queueing::qed::USUAL_ROOM;
use queueing::{Class, Deadline, LimitedPool, Service, Targets, Traffic};
use usage::{Outcome, cpu_seconds};

const LOADS: [f64; 6] = [1e1, 1e2, 1e3, 1e4, 1e5, 1e6];
const PEER_LOAD: f64 = 1e3;
/// pyworkforce's question is about waiting: this share within this many service times.
const SHARE: f64 = 0.8;
const WAIT: f64 = 0.01;
const LEAST_SPEED_UP: f64 = 500.0;
const ROOT: f64 = 0.5;
/// A pool with a limit sums a number of terms that grows just as the root does, so timing noise
/// puts its power on either side of a half.
const NOISE: f64 = 0.05;

/// A search from nothing, which returns the servers for a load.
type Sizing = fn(f64) -> Option<u32>;

fn for_waiting(load: f64) -> Option<u32> {
    Traffic::new(load, &Service::new(1.0, 1.0))
        .fewest_servers(|wait| wait.probability * (-wait.rate * WAIT).exp() <= 1.0 - SHARE)
}

fn for_response_time(load: f64, cv: f64) -> Option<u32> {
    let workload = Workload::new(load, Duration::from_secs(1)).ok()?;
    let workload = workload.with_service_cv(cv).ok()?;
    workload.fewest_servers(Duration::from_secs(3), 0.95).ok()
}

fn limited(load: f64, hold: f64, objective: Option<Deadline>, targets: Targets) -> Option<u32> {
    let pool = LimitedPool {
        classes: vec![Class {
            arrival_rate: load,
            service: Service::new(1.0, 1.0),
            objective,
        }],
        holding: load * hold,
        targets,
        retries: objective.is_none(),
        room: USUAL_ROOM,
    };
    Some(pool.size(pool.first_guess()).servers)
}

fn for_admission(load: f64) -> Option<u32> {
    let targets = Targets {
        delay_probability: Some(0.25),
        ..Targets::default()
    };
    limited(load, 5.0, None, targets)
}

fn for_sessions(load: f64) -> Option<u32> {
    let targets = Targets {
        blocking_probability: Some(0.01),
        ..Targets::default()
    };
    limited(
        load,
        10.0,
        Some(Deadline {
            within: 3.0,
            probability: 0.9,
        }),
        targets,
    )
}

/// CPU seconds a call, over about half a second.
fn time(sizing: Sizing, load: f64) -> Outcome<f64> {
    let (start, mut calls) = (cpu_seconds()?, 0);
    loop {
        let batch = 1 + calls / 4;
        for _ in 0..batch {
            black_box(sizing(black_box(load)));
        }
        calls += batch;
        let spent = cpu_seconds()? - start;
        if spent >= 0.5 {
            return Ok(spent / f64::from(calls));
        }
    }
}

/// pyworkforce's servers, its seconds a call, and its version.
fn peer() -> Result<(u32, f64, String), String> {
    let python = std::env::var("PYTHON").unwrap_or_else(|_| "python3".to_owned());
    let output = Command::new(&python)
        .args(["-c", include_str!("peer.py")])
        .args([PEER_LOAD, WAIT, SHARE].map(|number| number.to_string()))
        .output()
        .map_err(|error| format!("cannot run {python}: {error}; set PYTHON"))?;
    let printed = String::from_utf8_lossy(&output.stdout);
    let mut words = printed.split_whitespace();
    let mut parse = || {
        Some((
            words.next()?.parse().ok()?,
            words.next()?.parse().ok()?,
            words.next()?.to_owned(),
        ))
    };
    parse().ok_or_else(|| {
        let cause = String::from_utf8_lossy(&output.stderr);
        format!("{cause}pyworkforce did not answer; run `{python} -m pip install pyworkforce`")
    })
}

fn run() -> Outcome<()> {
    let questions: [(&str, Sizing, f64); 5] = [
        ("waiting time", for_waiting, ROOT),
        (
            "SLA, exponential",
            |load| for_response_time(load, 1.0),
            ROOT,
        ),
        ("SLA, lognormal", |load| for_response_time(load, 0.8), ROOT),
        ("s and n with retries", for_admission, ROOT + NOISE),
        ("sessions", for_sessions, ROOT + NOISE),
    ];
    let header = LOADS.map(|load| format!("{load:>10}")).concat();
    println!("{:22}{header}  Power of the load", "Microseconds at load");
    let mut is_too_steep = false;
    for (name, sizing, highest_power) in questions {
        let times = LOADS.iter().map(|&load| time(sizing, load));
        let times = times.collect::<Outcome<Vec<_>>>()?;
        let power = (times[5] / times[2]).ln() / (LOADS[5] / LOADS[2]).ln();
        let cells: Vec<_> = times
            .iter()
            .map(|seconds| format!("{:>10.2}", seconds * 1e6))
            .collect();
        println!("{name:22}{}  {power:.2}", cells.concat());
        is_too_steep |= power > highest_power;
    }

    let (servers, theirs, version) = peer()?;
    let ours = time(for_waiting, PEER_LOAD)?;
    let speed_up = theirs / ours;
    println!(
        "\nAt load {PEER_LOAD}, pyworkforce {version} finds {servers} servers in {:.0} microseconds, and provisiond in {:.2}: {speed_up:.0} times as fast.",
        theirs * 1e6,
        ours * 1e6,
    );
    if for_waiting(PEER_LOAD) != Some(servers) {
        Err(format!("provisiond finds {:?} servers", for_waiting(PEER_LOAD)).into())
    } else if speed_up < LEAST_SPEED_UP {
        Err(format!("sizing is under {LEAST_SPEED_UP} times as fast").into())
    } else if is_too_steep {
        Err("the cost grows faster than the square root of the load".into())
    } else {
        Ok(())
    }
}

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("error: {message}");
            ExitCode::FAILURE
        }
    }
}
