//! The simulator's speed and memory on one core, beside Ciw's.
//!
//! Run `pip install ciw`, then `cargo bench --bench simulator`. `PYTHON` names another interpreter.

#[allow(dead_code, unused_imports, reason = "the benchmark uses only a part")]
#[path = "../../src/model/mod.rs"]
mod model;
#[cfg(test)]
#[allow(dead_code, reason = "the tests of `model` use a part of it")]
#[path = "../../src/property.rs"]
mod property;
#[allow(dead_code, unused_imports, reason = "the benchmark uses only a part")]
#[path = "../../src/simulate/mod.rs"]
mod simulate;
mod usage;

use std::process::Command;

use simulate::{AfterService, Discipline, Service, SimulatedClass, Simulator, System};
use usage::{Outcome, cpu_seconds, peak_memory};

const LOAD: f64 = 36.0;
const SERVERS: u32 = 40;
/// Erlang C for that load and those servers.
const DELAY_PROBABILITY: f64 = 0.411_562;
const ROUNDS: usize = 5;
const TIMES_AS_FAST: f64 = 300.0;

/// Requests per CPU second, and the share delayed.
fn ours(system: System, servers: u32, requests: f64) -> Outcome<(f64, f64)> {
    let seconds = requests / system.request_rate();
    let started = cpu_seconds()?;
    let mut simulator = Simulator::new(system, servers, 1);
    simulator.run_until(seconds);
    let all = simulator.take_tally().total();
    Ok((
        all.served / (cpu_seconds()? - started),
        all.delayed / all.requests,
    ))
}

/// The same figures, after Ciw's version.
fn ciw(requests: f64) -> Outcome<(String, f64, f64)> {
    let output = Command::new(std::env::var_os("PYTHON").unwrap_or("python3".into()))
        .arg(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/benches/simulator/peer.py"
        ))
        .args([LOAD, SERVERS.into(), requests].map(|number| number.to_string()))
        .output()?;
    let printed = String::from_utf8(output.stdout)?;
    let [version, requests, seconds, delayed] = printed.split_whitespace().collect::<Vec<_>>()[..]
    else {
        eprint!("{}", String::from_utf8_lossy(&output.stderr));
        return Err("Ciw did not run; install it with `pip install ciw`".into());
    };
    let speed = requests.parse::<f64>()? / seconds.parse::<f64>()?;
    Ok((version.to_owned(), speed, delayed.parse()?))
}

fn exponential(loads: &[f64]) -> System {
    let class =
        |load: &f64| SimulatedClass::new(*load, Service::exponential(1.0)).with_sla(4.0, 0.95);
    System::new(loads.iter().map(class).collect())
}

fn memory() -> Outcome<()> {
    let mut peaks = Vec::new();
    for requests in [1e6, 1e7, 1e8] {
        ours(exponential(&[LOAD]), SERVERS, requests)?;
        let peak = peak_memory("self")?;
        println!("{requests:>9} requests: peak memory {peak:.1} MiB");
        peaks.push(peak);
    }
    if peaks[2] > peaks[0] + 1.0 {
        return Err("memory grows with the run".into());
    }
    Ok(())
}

fn other_pools() -> Outcome<()> {
    let changed = |loads: &[f64], change: fn(&mut System)| {
        let mut system = exponential(loads);
        change(&mut system);
        system
    };
    let lognormal = changed(&[LOAD], |s| {
        s.classes[0].service = Service::with_cv(1.0, 0.5)
    });
    let pdp = changed(&[LOAD / 3.0; 3], |s| {
        s.discipline = Discipline::LIFETIME_PDP
    });
    let random = changed(&[LOAD], |s| s.servers_per_queue = Some(4));
    let held = changed(&[LOAD], |s| {
        s.after_service = AfterService::Hold { time: 5.0 }
    });
    for (name, system, servers) in [
        ("lognormal service", lognormal, SERVERS),
        ("three classes under PDP", pdp, SERVERS),
        ("a queue on each replica", random, SERVERS),
        ("a hold after service", held, SERVERS),
        ("M/M/1030", exponential(&[1_000.0]), 1_030),
    ] {
        let (speed, _) = ours(system, servers, 1e7)?;
        println!("{name}: {:.1} million requests a second", speed / 1e6);
    }
    Ok(())
}

/// The two take turns, so that a busy machine slows both.
fn beside_ciw() -> Outcome<()> {
    println!("M/M/{SERVERS} at load {LOAD}, where Erlang C delays {DELAY_PROBABILITY:.3}:");
    let mut ratios = Vec::new();
    for _ in 0..ROUNDS {
        let (speed, delayed) = ours(exponential(&[LOAD]), SERVERS, 3e7)?;
        let (version, their_speed, their_delayed) = ciw(1e5)?;
        println!(
            "provisiond {speed:.0} a second, {delayed:.3} delayed; Ciw {version} {their_speed:.0} a second, {their_delayed:.3} delayed"
        );
        if (delayed - DELAY_PROBABILITY).abs() > 0.005 {
            return Err("the simulator disagrees with Erlang C".into());
        }
        ratios.push(speed / their_speed);
    }
    ratios.sort_by(f64::total_cmp);
    let median = ratios[ROUNDS / 2];
    println!("median: {median:.0} times as fast");
    if median < TIMES_AS_FAST {
        return Err(format!("that is under {TIMES_AS_FAST} times").into());
    }
    Ok(())
}

fn main() -> Outcome<()> {
    memory()?;
    other_pools()?;
    beside_ciw()
}
