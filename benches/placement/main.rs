//! CPU time and memory of placement, the budget split and the trace reader, each at two sizes.
//! Linux only: `cargo bench --bench placement [-- place|budget|read]`.
//!
//! Each case runs in a process of its own, so that its peak memory is its own.

#[expect(
    dead_code,
    unused_imports,
    reason = "the benchmark uses a part of these modules"
)]
#[path = "../../src"]
mod product {
    pub(crate) mod datacentre {
        pub(crate) mod budget;
    }
    pub(crate) mod import;
    pub(crate) mod model;
    pub(crate) mod placement;
    #[cfg(test)]
    pub(crate) mod property;
}

use std::error::Error;
use std::fs;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;

use datacentre::budget::{Budget, BudgetSettings, Claim, Share};
use model::units;
use model::{ClassSettings, CurvePoint, Demand, PoolSettings};
use placement::{PlacementLimits, PlacementRequest, PolicyName, Workload};
use product::import::trace;
#[cfg(test)]
use product::property;
use product::{datacentre, import, model, placement};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

type Outcome<T> = Result<T, Box<dyn Error>>;

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| argument != "--bench")
        .collect();
    if let [part, kind, size] = &arguments[..] {
        let seconds = match part.as_str() {
            "place" | "place-unlike" => place(kind, size.parse()?, part == "place-unlike")?,
            "budget" => split(size.parse()?)?,
            _ => read(kind, size.parse()?)?,
        };
        print!(
            "{seconds:.3} s, {:.0} MiB",
            figure("status", "VmHWM:")? / 1024.0
        );
        return Ok(());
    }
    let wanted = |part: &str| arguments.is_empty() || arguments[0] == part;
    if wanted("place") {
        println!(
            "| Policy | 50,000 VMs on 5,000 hosts | Ten times both | 50,000 VMs, no two alike |\n|---|---|---|---|"
        );
        for policy in PolicyName::ALL.map(PolicyName::name) {
            row(
                policy,
                &[
                    ("place", 50_000),
                    ("place", 500_000),
                    ("place-unlike", 50_000),
                ],
            )?;
        }
    }
    if wanted("budget") {
        println!(
            "\n| Budget | 20 pools | 200 pools | 2,000 pools | 20,000 pools |\n|---|---|---|---|---|"
        );
        row(
            "split",
            &[20, 200, 2_000, 20_000].map(|pools| ("budget", pools)),
        )?;
    }
    if wanted("read") {
        println!("\n| Trace | 500,000 rows | 5,000,000 rows |\n|---|---|---|");
        for kind in ["counts", "requests", "access-log", "json-log", "prometheus"] {
            row(kind, &[("read", 500_000), ("read", 5_000_000)])?;
        }
    }
    Ok(())
}

fn row(kind: &str, cases: &[(&str, usize)]) -> Outcome<()> {
    print!("| {kind} |");
    for (part, size) in cases {
        let output = Command::new(std::env::current_exe()?)
            .args([part, kind, size.to_string().as_str()])
            .output()?;
        if !output.status.success() {
            return Err(String::from_utf8_lossy(&output.stderr).into());
        }
        print!(" {} |", String::from_utf8_lossy(&output.stdout));
    }
    println!();
    Ok(())
}

/// The number after `label` in a file of /proc/self.
fn figure(file: &str, label: &str) -> Outcome<f64> {
    let text = fs::read_to_string(format!("/proc/self/{file}"))?;
    let after = text
        .split_once(label)
        .and_then(|(_, after)| after.split_whitespace().next());
    Ok(after.ok_or("/proc has no such figure")?.parse()?)
}

fn cpu_seconds<T>(work: impl FnOnce() -> T) -> Outcome<(f64, T)> {
    let before = figure("schedstat", "")?;
    let result = work();
    Ok(((figure("schedstat", "")? - before) / 1e9, result))
}

/// Placing and scoring. Sizes that all differ are the worst case: no two hosts are ever alike.
fn place(policy: &str, count: usize, unlike: bool) -> Outcome<f64> {
    // Two VMs run for each host, which is enough for some to find no room.
    let interarrival = Some(Workload::default().mean_duration / (count / 5) as f64);
    let workload = Workload {
        hosts: count / 10,
        vms: count,
        interarrival,
        ..Workload::default()
    };
    let (mut vms, mut random) = (workload.vms(1), Xoshiro256PlusPlus::seed_from_u64(1));
    for vm in vms.iter_mut().filter(|_| unlike) {
        vm.cpu *= random.random_range(0.7..1.0);
        vm.memory *= random.random_range(0.7..1.0);
    }
    let request = PlacementRequest {
        hosts: workload.hosts(),
        vms,
        policy: Some(policy.to_owned()),
        ..PlacementRequest::default()
    };
    let (seconds, reply) = cpu_seconds(|| {
        request.answer(PlacementLimits {
            hosts: count,
            vms: count,
            work: u64::MAX,
        })
    })?;
    assert!(reply?.placements()[0].unplaced.len() < count / 4);
    Ok(seconds)
}

/// The mean of ten splits of a budget that holds 70% of what the pools want.
fn split(pools: usize) -> Outcome<f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut shares, mut demands) = (Vec::new(), Vec::new());
    for pool in 0..pools {
        let load: f64 = random.random_range(2.0..60.0);
        let replicas = (load + 2.0 * load.sqrt()) as u32;
        let share =
            |replicas| 1.0 / (1.0 + (3.0 * (load - f64::from(replicas)) / load.sqrt()).exp());
        let point = |replicas| CurvePoint {
            replicas,
            attainment: [("all".to_owned(), share(replicas))].into(),
            objectives: Default::default(),
        };
        let arrival_rates = [("all".to_owned(), load * random.random_range(1.0..10.0))].into();
        demands.push(Demand {
            replicas,
            min_replicas: 1,
            max_replicas: 1_000,
            arrival_rates,
            curve: (1..=replicas).map(point).collect(),
        });
        shares.push((
            format!("pool-{pool}"),
            Share {
                priority: 0,
                weight: 1.0,
                size: random.random_range(1..=4),
                min_replicas: 1,
            },
        ));
    }
    let pools = || shares.iter().zip(&demands);
    let capacity = pools()
        .map(|((_, share), demand)| share.size * u64::from(demand.replicas))
        .sum::<u64>()
        * 7
        / 10;
    let claims: Vec<Claim> = pools()
        .map(|((pool, _), demand)| Claim {
            pool,
            demand,
            running: 1,
            fixed: false,
            grant: None,
        })
        .collect();
    let mut budget = Budget::new(BudgetSettings {
        capacity,
        settle: 60.0,
        shares: shares.iter().cloned().collect(),
    });
    let ticks = (0..10).map(|tick| units::timestamp(f64::from(tick) * 15.0));
    let (seconds, limits) = cpu_seconds(|| {
        ticks
            .map(|now| budget.split(now, &claims).len())
            .sum::<usize>()
    })?;
    assert_eq!(limits, 10 * claims.len());
    Ok(seconds / 10.0)
}

fn read(kind: &str, rows: usize) -> Outcome<f64> {
    let file = Path::new(env!("CARGO_TARGET_TMPDIR")).join("placement-bench-trace");
    let mut out = BufWriter::new(fs::File::create(&file)?);
    let (header, footer, each) = match kind {
        "counts" => ("timestamp,requests\n", "", 1_200),
        "requests" => ("timestamp,duration_ms\n", "", 1),
        "access-log" | "json-log" => ("", "", 1),
        _ => (
            r#"{"data":{"result":[{"metric":{},"values":["#,
            "]}]}}",
            1_200,
        ),
    };
    write!(out, "{header}")?;
    for row in 0..rows {
        let time = |step: f64| 1.7e9 + step * row as f64;
        match kind {
            "counts" => writeln!(out, "{},1200", units::timestamp(time(60.0)))?,
            "requests" => writeln!(out, "{},{}.5", units::timestamp(time(0.05)), row % 500)?,
            "access-log" => writeln!(
                out,
                r#"10.0.0.1 - - [{}] "GET /item/{row} HTTP/1.1" 200 512 "-" "curl/8.5.0" 0.{:03}"#,
                units::timestamp(time(0.05)).strftime("%d/%b/%Y:%T +0000"),
                row % 500
            )?,
            "json-log" => writeln!(
                out,
                r#"{{"ts":{},"request":{{"method":"GET","uri":"/item/{row}"}},"duration":0.{:03},"status":200}}"#,
                time(0.05),
                row % 500
            )?,
            _ => write!(
                out,
                "{}[{},\"20\"]",
                if row == 0 { "" } else { "," },
                time(60.0)
            )?,
        }
    }
    write!(out, "{footer}")?;
    out.flush()?;
    let class = ClassSettings {
        name: "all".to_owned(),
        service_time: 0.25,
        service_cv: None,
        sla: None,
        objectives: Default::default(),
    };
    let pool = PoolSettings::new("web", vec![class]);
    let (seconds, trace) =
        cpu_seconds(|| trace::Trace::read(&file, &pool, &trace::ReadOptions::default()))?;
    fs::remove_file(file)?;
    assert_eq!(trace?.summary.requests, (rows * each) as f64);
    Ok(seconds)
}
