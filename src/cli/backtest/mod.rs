//! The `backtest` command.

mod input;
mod values;

use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressStyle};

use super::{Failure, output};
use crate::backtest::{self, Comparison, Findings, Peer, Scenario, Staging};
use crate::import::trace::ReadOptions;
use crate::model::duration::read_duration;

const EXAMPLES: &str = "\
Examples:
  provisiond backtest --url http://127.0.0.1:9090 --service shop/web --within 300ms --probability 95%
  provisiond backtest --demo --report report.html
  provisiond backtest --config provisiond.toml --trace traffic.csv --hpa-target 60% --price 0.12
  provisiond backtest --trace access.log.gz
  provisiond backtest --pool web --last 14d --json";

const COMPARISON: &str = "What to compare with";
const REPLAY: &str = "The replay";

/// Replay past traffic through provisiond and models of other autoscalers
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Also write a report with charts, as one HTML file
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// What one replica costs for one hour
    #[arg(long, value_name = "AMOUNT", value_parser = values::not_negative)]
    price: Option<f64>,
    /// The price's symbol or code
    #[arg(long, default_value = "$", requires = "price")]
    currency: String,
    #[command(flatten)]
    input: input::Input,

    /// The HPA's target utilisation [default: 70%]
    #[arg(long, value_name = "SHARE", value_parser = values::share, help_heading = COMPARISON)]
    hpa_target: Option<f64>,
    /// KEDA's requests per second for each replica [default: 70% of what one can serve]
    #[arg(long, value_name = "RATE", value_parser = values::positive, help_heading = COMPARISON)]
    keda_target: Option<f64>,
    /// Knative's target utilisation of `concurrency` [default: 70%]
    #[arg(long, value_name = "SHARE", value_parser = values::share, help_heading = COMPARISON)]
    knative_target: Option<f64>,
    /// The target utilisation of the HPA with an hourly predictive floor [default: 70%]
    #[arg(long, value_name = "SHARE", value_parser = values::share, help_heading = COMPARISON)]
    predictive_target: Option<f64>,
    /// The fixed pool's size [default: 70% busy at the peak]
    #[arg(long, value_name = "COUNT", help_heading = COMPARISON)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    fixed_replicas: Option<u32>,
    /// What the saving is counted from [default: recorded for a learnt service, else the first one set above, else recorded, else hpa]
    #[arg(long, value_enum, value_name = "POLICY", help_heading = COMPARISON)]
    baseline: Option<Peer>,
    /// Skip the search for each model's best setting, which is most of the work
    #[arg(long, help_heading = COMPARISON)]
    no_tuning: bool,

    /// Replay this much before scoring [default: half of the trace in whole days, at most 7d]
    #[arg(long, value_name = "DURATION", value_parser = read_duration, help_heading = REPLAY)]
    warm_up: Option<f64>,
    /// From asking for a replica until it serves, which no history shows [default: the pool's, else 1m]
    #[arg(long, value_name = "DURATION", value_parser = values::startup, help_heading = REPLAY)]
    startup: Option<f64>,
    /// Multiply the traffic, to ask what growth would cost
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, help_heading = REPLAY)]
    #[arg(value_parser = values::positive)]
    scale: f64,
    /// The simulated service times' spread, of which provisiond is not told [default: service_cv, else learnt, else 1]
    #[arg(long, value_name = "CV", value_parser = values::spread, help_heading = REPLAY)]
    service_cv: Option<f64>,
    /// Simulate a sample of any more requests than this [default: 3e7, or 20 a second if that is more; down to a quarter for a learnt service]
    #[arg(long, value_name = "COUNT", value_parser = values::budget, help_heading = REPLAY)]
    most_requests: Option<f64>,
    /// The same seed gives the same result
    #[arg(long, default_value_t = 1, help_heading = REPLAY)]
    seed: u64,

    #[command(flatten)]
    reading: ReadOptions,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    if let Some(report) = &args.report {
        check_report(report, args.input.files())?;
    }
    let read = args.input.read(&args.reading, args.seed)?;
    let staging = Staging {
        from: read.from,
        until: read.until,
        warm_up: args.warm_up,
        scale: args.scale,
        startup: args.startup,
        service_cv: args.service_cv,
        most_requests: args.most_requests,
        seed: args.seed,
    };
    let scenario = Scenario::new(&read.pool, &read.trace, staging).map_err(Failure::invalid)?;
    let comparison = args.comparison();
    // A reader who closes standard output early still gets the report.
    let understood = (!args.json).then(|| output::print(format!("{}\n", read.trace.summary)));
    let findings =
        with_progress_bar(|progress| backtest::run(&scenario, &read.trace, &comparison, progress));
    let mut findings = findings.map_err(Failure::invalid)?;
    findings.proposal = read.proposal;
    let written = args.report.as_deref().map(|report| {
        std::fs::write(report, findings.html(&scenario))
            .map_err(|error| Failure::failed(format!("cannot write {}: {error}", report.display())))
    });
    let printed = match understood {
        Some(printed) => printed.and_then(|()| output::print(text(&findings, read.next_command))),
        None => output::print_json(&findings),
    };
    written.unwrap_or(Ok(())).and(printed)
}

impl Args {
    fn comparison(&self) -> Comparison {
        let settings = [
            (Peer::Hpa, self.hpa_target),
            (Peer::Keda, self.keda_target),
            (Peer::Knative, self.knative_target),
            (Peer::Predictive, self.predictive_target),
            (Peer::Fixed, self.fixed_replicas.map(f64::from)),
        ];
        let given = |(peer, setting): (Peer, Option<f64>)| Some((peer, setting?));
        Comparison {
            settings: settings.into_iter().filter_map(given).collect(),
            baseline: self.baseline,
            tune: !self.no_tuning,
            price: self.price,
            currency: self.currency.clone(),
        }
    }
}

/// Finds the usual slips before the replay, and not after it.
fn check_report<'a>(
    report: &Path,
    mut inputs: impl Iterator<Item = &'a Path>,
) -> Result<(), Failure> {
    let folder = report.parent().filter(|path| *path != Path::new(""));
    let is_report = |input: &Path| match (input.canonicalize(), report.canonicalize()) {
        (Ok(input), Ok(report)) => input == report,
        _ => false,
    };
    let trouble = if report.is_dir() {
        "is a folder; name a file, such as report.html"
    } else if folder.is_some_and(|folder| !folder.is_dir()) {
        "is in a folder that does not exist; make the folder first"
    } else if inputs.any(is_report) {
        "would overwrite an input; choose another name"
    } else {
        return Ok(());
    };
    Err(Failure::invalid(format!(
        "--report {} {trouble}",
        report.display()
    )))
}

/// The bar goes to standard error, and only if that is a terminal.
fn with_progress_bar<T>(work: impl FnOnce(&(dyn Fn(f64) + Sync)) -> T) -> T {
    const WHOLE: f64 = 1e9;
    let style = ProgressStyle::with_template("Replaying {wide_bar} {percent}%, about {eta} left");
    let bar = ProgressBar::new(WHOLE as u64)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let result = work(&|share| bar.inc((share * WHOLE) as u64));
    bar.finish_and_clear();
    result
}

fn text(findings: &Findings, next_command: Option<String>) -> String {
    let next = next_command
        .map(|command| format!("\n\nNext, write a configuration for a dry run:\n  {command}"));
    let rows = findings.entries().map(|entry| findings.row(entry));
    let targets: Vec<&str> = findings.targets.iter().map(|t| t.text.as_str()).collect();
    let notes: Vec<String> = findings.notes.iter().map(|n| format!("- {n}")).collect();
    format!(
        "Pool {:?}, scored from {} to {}. SLA: {}.\n\n{}\n\n{}\n\n{}{}",
        findings.pool,
        findings.scored.start,
        findings.scored.end,
        targets.join("; "),
        output::table(&findings.header(), rows),
        findings.verdict().join("\n"),
        notes.join("\n"),
        next.unwrap_or_default()
    )
}
