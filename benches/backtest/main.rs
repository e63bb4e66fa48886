//! What provisiond saves; the `backtest` command's time and memory; the error of sampling heavy traffic.
//!
//! `cargo bench --bench backtest` runs all three; add `-- savings [FOLDER]`, `-- speed` or `-- sampling`
//! for one. `PROVISIOND_BINARY` names another build to measure.
#![expect(clippy::disallowed_methods, reason = "a benchmark reads the clock")]

mod savings;
#[path = "../../src/simulate/traffic.rs"]
mod traffic;
#[path = "../simulator/usage.rs"]
mod usage;

use std::ffi::OsStr;
use std::fmt::Write;
use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::Value;
use traffic::Traffic;
use usage::{Outcome, cpu_seconds, peak_memory};

/// Monday 2 March 2026, 06:00 UTC.
const START: f64 = 1_772_431_200.0;
const HOUR: f64 = 3_600.0;
const FORTNIGHT: f64 = 14.0 * 24.0 * HOUR;

#[derive(Clone, Copy)]
struct Case {
    /// The mean, in requests per second.
    rate: f64,
    seconds: f64,
    step: f64,
    service_time: f64,
    dispatch: &'static str,
}

struct Run {
    json: Value,
    wall: f64,
    cpu: f64,
    memory: f64,
}

impl Case {
    fn config(&self) -> String {
        format!(
            "[pools.web]\nconcurrency = 4\ndispatch = {:?}\nstartup = \"2m\"\nmax_replicas = 10000\n\
             [pools.web.classes.all]\nservice_time = \"{}s\"\n\
             sla = {{ within = \"{}s\", probability = 0.95 }}\n",
            self.dispatch,
            self.service_time,
            4.0 * self.service_time
        )
    }

    /// Daily waves with noise and a surge on most days, at exactly the mean rate.
    fn trace(&self) -> Outcome<String> {
        let traffic = Traffic {
            surges: 0.8,
            ..Traffic::new(1.0, 1)
        };
        let rows = (self.seconds / self.step) as u32;
        let times = (0..rows).map(|row| START + f64::from(row) * self.step);
        let total: f64 = times.clone().map(|time| traffic.rate(time)).sum();
        let mut text = "time,requests\n".to_owned();
        for time in times {
            let count = traffic.rate(time) / total * self.rate * self.seconds;
            writeln!(text, "{time},{count:.0}")?;
        }
        Ok(text)
    }

    fn run(&self, flags: &[&str]) -> Outcome<Run> {
        backtest(&self.config(), &self.trace()?, flags)
    }
}

fn backtest(config: &str, trace: &str, flags: &[impl AsRef<OsStr>]) -> Outcome<Run> {
    let folder = tempfile::tempdir()?;
    let path = |name| folder.path().join(name);
    fs::write(path("pool.toml"), config)?;
    fs::write(path("trace.csv"), trace)?;
    let (started, cpu_before) = (Instant::now(), cpu_seconds()?);
    let binary = std::env::var_os("PROVISIOND_BINARY");
    let mut child = Command::new(binary.unwrap_or(env!("CARGO_BIN_EXE_provisiond").into()))
        .current_dir(folder.path())
        .args(["backtest", "--config=pool.toml", "--trace=trace.csv"])
        .args(["--json", "--report=report.html"])
        .args(flags)
        .stdout(File::create(path("result.json"))?)
        .spawn()?;
    let mut memory = 0.0;
    while child.try_wait()?.is_none() {
        memory = peak_memory(&child.id().to_string()).unwrap_or(memory);
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(Run {
        wall: started.elapsed().as_secs_f64(),
        cpu: cpu_seconds()? - cpu_before,
        json: serde_json::from_slice(&fs::read(path("result.json"))?)?,
        memory,
    })
}

fn speed() -> Outcome<()> {
    let usual = Case {
        rate: 20.0,
        seconds: FORTNIGHT,
        step: 60.0,
        service_time: 2.0,
        dispatch: "shared",
    };
    let finer = Case { step: 6.0, ..usual };
    let longer = Case {
        seconds: 10.0 * FORTNIGHT,
        ..usual
    };
    let heavy = Case {
        rate: 20_000.0,
        service_time: 0.1,
        ..usual
    };
    let fixed = ["--no-tuning"].as_slice();
    // Half of the trace is scored, as in the fortnight.
    let longer_flags = ["--no-tuning", "--warm-up=70d"].as_slice();
    println!("| Trace | Rows | Wall | CPU | Memory |\n|---|---|---|---|---|");
    for (name, case, flags) in [
        ("A fortnight at 20 a second", usual, fixed),
        ("Ten times the rows, each a tenth as long", finer, fixed),
        ("Ten times the rows and the days", longer, longer_flags),
        ("A fortnight at 20,000 a second", heavy, fixed),
        ("A fortnight at 20 a second, with tuning", usual, &[]),
    ] {
        let run = case.run(flags)?;
        println!(
            "| {name} | {} | {:.1} s | {:.1} s | {:.0} MiB |",
            run.json["trace"]["steps"], run.wall, run.cpu, run.memory
        );
    }
    Ok(())
}

fn sampling() -> Outcome<()> {
    let case = |rate, hours: f64, service_time, dispatch| Case {
        rate,
        seconds: hours * HOUR,
        step: 60.0,
        service_time,
        dispatch,
    };
    println!("| Traffic | Policy | Mean replicas: all, sample | Error | In time: all, sample |");
    println!("|---|---|---|---|---|");
    for case in [
        case(200.0, 12.0, 0.25, "shared"),
        case(2_000.0, 3.0, 0.05, "shared"),
        case(1_000.0, 6.0, 2.0, "shared"),
        case(1_000.0, 6.0, 0.5, "random"),
    ] {
        // The sample is as thin as a long trace's: 20 requests a second.
        let [whole, sample] = [1e18, 20.0 * case.seconds].map(|most| {
            case.run(&[
                "--no-tuning",
                "--warm-up=1h",
                &format!("--most-requests={most}"),
            ])
        });
        let runs = [whole?, sample?];
        for policy in ["provisiond", "hpa", "keda", "knative", "clairvoyant"] {
            let both = |path: &str| {
                let pointer = format!("/policies/{policy}/{path}");
                let figure = |run: &Run| run.json.pointer(&pointer).and_then(Value::as_f64);
                runs.each_ref().map(|run| figure(run).unwrap_or(f64::NAN))
            };
            let ([all, sampled], in_time) = (both("mean_replicas"), both("targets/0/value"));
            println!(
                "| {} a second, {} s, {} | {policy} | {all:.1}, {sampled:.1} | {:+.1}% | {:.4}, {:.4} |",
                case.rate,
                case.service_time,
                case.dispatch,
                (sampled / all - 1.0) * 100.0,
                in_time[0],
                in_time[1]
            );
        }
    }
    Ok(())
}

fn main() -> Outcome<()> {
    let mut words = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'));
    match words.next().as_deref() {
        Some("savings") => savings::run(words.next().as_deref().map(Path::new)),
        Some("speed") => speed(),
        Some("sampling") => sampling(),
        Some(other) => Err(format!("{other:?} is not savings, speed or sampling").into()),
        None => savings::run(None)
            .and_then(|()| speed())
            .and_then(|()| sampling()),
    }
}
