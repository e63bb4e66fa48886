//! Reruns the experiments of the papers that the models come from, and prints Markdown tables
//! with the printed figures beside the measured ones.
//!
//! `cargo run --release --example papers`

#[expect(dead_code, unused_imports, reason = "the experiments use a part of it")]
#[path = "../../src/model/mod.rs"]
mod model;
#[cfg(test)]
#[allow(dead_code, reason = "the tests of `model` use a part of it")]
#[path = "../../src/property.rs"]
mod property;
#[path = "../../src/queueing/mod.rs"]
#[expect(dead_code, unused_imports, reason = "the experiments use a part of it")]
mod queueing;
#[path = "../../src/simulate/mod.rs"]
#[expect(dead_code, unused_imports, reason = "the experiments use a part of it")]
mod simulate;

mod accuracy;
mod allocation;
mod qed;
mod report;
mod sessions;
mod sessions_printed;

use clap::{Parser, ValueEnum};

use report::Report;

/// Rerun the papers' experiments. Every run gives the same figures.
#[derive(Parser)]
#[command(after_help = "Example:\n  cargo run --release --example papers -- priority --effort 10")]
struct Args {
    /// The experiments to run [default: all]
    experiments: Vec<Experiment>,
    /// Multiplies the draws and the simulated requests; 250 gives the papers' 10,000 draws of `priority`
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=1000))]
    effort: u32,
}

#[derive(Clone, Copy, ValueEnum)]
enum Experiment {
    /// Hu: how often the rules for two and three classes choose best
    Heuristics,
    /// Hu: FCFS against HOL and PDP, for two and three classes
    Priority,
    /// van Leeuwaarden et al.: Tables 1 and 2, and the sine load
    Qed,
    /// Lu: Tables 5.3 to 6.5
    Sessions,
    /// The formulas for other service times and for random dispatch, against the simulator
    Accuracy,
}

fn main() -> std::io::Result<()> {
    let args = Args::parse();
    let chosen = match &args.experiments[..] {
        [] => Experiment::value_variants(),
        chosen => chosen,
    };
    let mut report = Report::new(args.effort);
    for experiment in chosen {
        match experiment {
            Experiment::Heuristics => allocation::heuristics(&mut report),
            Experiment::Priority => allocation::priority(&mut report),
            Experiment::Qed => qed::run(&mut report),
            Experiment::Sessions => sessions::run(&mut report),
            Experiment::Accuracy => accuracy::run(&mut report),
        }
        report.print()?;
    }
    Ok(())
}
