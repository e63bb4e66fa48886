//! What provisiond saves when it is told only the SLA.
//!
//! Each case writes the history that an invented service would have left under a cautious autoscaler.
//! The backtest learns the service from that, and replays the traffic on it.

use std::f64::consts::PI;
use std::fmt::Write;
use std::fs;
use std::path::Path;

use jiff::Timestamp;
use provisiond::calculate::erlang_c;
use serde_json::Value;

use crate::traffic::Traffic;
use crate::usage::Outcome;
use crate::{FORTNIGHT, START, backtest};

/// All traffic is scaled to this mean, in requests per second.
const RATE: f64 = 10.0;

/// Behind a random balancer. Times are seconds, and the SLA is 95% `within`.
struct Service {
    work: f64,
    cv: f64,
    io: f64,
    cores: u32,
    startup: f64,
    within: f64,
}

/// The cases take these in turn.
#[rustfmt::skip]
const SERVICES: [Service; 3] = [
    Service { work: 3.0, cv: 1.2, io: 1.0, cores: 2, startup: 60.0, within: 20.0 },
    Service { work: 6.0, cv: 0.6, io: 2.0, cores: 4, startup: 180.0, within: 25.0 },
    Service { work: 1.0, cv: 1.6, io: 1.0, cores: 1, startup: 30.0, within: 15.0 },
];

/// Rates at even steps.
struct Load {
    name: String,
    start: f64,
    step: f64,
    rates: Vec<f64>,
}

fn generated() -> Vec<Load> {
    let office = Traffic::new(1.0, 1);
    let restless = Traffic {
        night: 0.4,
        weekend: 1.0,
        noise: 0.12,
        surges: 0.8,
        ..Traffic::new(1.0, 2)
    };
    let evening = Traffic {
        night: 0.08,
        peak_hour: 20.0,
        weekend: 1.4,
        ..Traffic::new(1.0, 3)
    };
    let load = |(name, traffic): (&str, Traffic)| {
        let times = (0..(FORTNIGHT / 60.0) as u32).map(|minute| START + 60.0 * f64::from(minute));
        Load {
            name: name.to_owned(),
            start: START,
            step: 60.0,
            rates: times.map(|time| traffic.rate(time)).collect(),
        }
    };
    Vec::from(
        [
            ("office", office),
            ("restless", restless),
            ("evening", evening),
        ]
        .map(load),
    )
}

/// `None` unless it has a header, and then a fortnight of rows with an RFC 3339 time and a count.
fn recorded(file: &Path) -> Option<Load> {
    let row = |line: &str| {
        let (time, count) = line.split_once(',')?;
        let time = time.parse::<Timestamp>().ok()?.as_second() as f64;
        Some((time, count.trim().parse::<f64>().ok()?))
    };
    let text = fs::read_to_string(file).ok()?;
    let rows = text.lines().skip(1).map(row).collect::<Option<Vec<_>>>()?;
    let (start, step) = (rows.first()?.0, rows.get(1)?.0 - rows[0].0);
    let rows = rows.get(..(FORTNIGHT / step) as usize)?;
    Some(Load {
        name: file.file_stem()?.display().to_string(),
        start,
        step,
        rates: rows.iter().map(|row| row.1).collect(),
    })
}

/// The replicas are between 35% and 75% busy, by a target that wanders through the day.
fn history(load: &Load, service: &Service) -> Outcome<String> {
    let scale = RATE * load.rates.len() as f64 / load.rates.iter().sum::<f64>();
    let cores = f64::from(service.cores);
    let mut text = "time,arrival_rate,response_time,ready,cpu\n".to_owned();
    for (row, rate) in load.rates.iter().enumerate() {
        let time = load.start + row as f64 * load.step;
        let (rate, target) = (rate * scale, 0.55 + 0.2 * (PI * time / 9_000.0).sin());
        let cpu = rate * service.work;
        let ready = (cpu / cores / target).ceil().max(1.0);
        // Shared cores have the mean wait of M/M/m, whatever the spread of the work.
        let waits = erlang_c(cpu / ready, service.cores)? / (cores - cpu / ready);
        let response = service.io + service.work * (1.0 + waits);
        writeln!(text, "{time},{rate:.6},{response:.6},{ready},{cpu:.6}")?;
    }
    Ok(text)
}

pub fn run(folder: Option<&Path>) -> Outcome<()> {
    let mut loads = Vec::new();
    match folder {
        Some(folder) => {
            for entry in fs::read_dir(folder)? {
                loads.extend(recorded(&entry?.path()));
            }
            loads.sort_by(|a, b| a.name.cmp(&b.name));
        }
        None => loads = generated(),
    }
    if loads.is_empty() {
        return Err("the folder has no fortnight of `time,requests`".into());
    }
    println!(
        "| Traffic | SLA | Mean replicas | HPA at 70% | Cheapest tuned model | Cost against it |"
    );
    println!("|---|---|---|---|---|---|");
    let (mut held, mut usual_held, mut costs) = (0, 0, Vec::new());
    for (load, service) in loads.iter().zip(SERVICES.iter().cycle()) {
        let sla = format!("{{ within = '{}s', probability = 0.95 }}", service.within);
        let flags = [
            format!("--startup={}s", service.startup),
            format!("--service-cv={}", service.cv),
            "--most-requests=1e18".to_owned(),
        ];
        let config = format!("pools.web.classes.all.sla = {sla}");
        let result = backtest(&config, &history(load, service)?, &flags)?.json;
        let (ours, usual) = (
            &result["policies"]["provisiond"],
            &result["policies"]["hpa"],
        );
        let tuned = &result["saving_against_tuned"];
        let cost = tuned["share"].as_f64().map(|saved| 1.0 - saved);
        println!(
            "| {} | {} | {:.1} | {:.1}, {} | {} | {} |",
            load.name,
            verdict(ours),
            ours["mean_replicas"].as_f64().unwrap_or(f64::NAN),
            usual["mean_replicas"].as_f64().unwrap_or(f64::NAN),
            verdict(usual),
            tuned["against"].as_str().unwrap_or("none meets the SLA"),
            cost.map_or("-".to_owned(), |cost| format!("{cost:.2}")),
        );
        held += u32::from(ours["holds"] == true);
        usual_held += u32::from(usual["holds"] == true);
        costs.extend(cost);
    }
    let mean = (costs.iter().map(|cost| cost.ln()).sum::<f64>() / costs.len() as f64).exp();
    println!(
        "\nOf {} cases provisiond meets the SLA in {held}, and the HPA at 70% in {usual_held}. \
         It costs {mean:.2} times the cheapest tuned model, as a geometric mean.",
        loads.len()
    );
    Ok(())
}

fn verdict(policy: &Value) -> &'static str {
    if policy["holds"] == true {
        "met"
    } else {
        "missed"
    }
}
