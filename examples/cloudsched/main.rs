//! Reruns the load-balance and energy experiments of the CloudSched chapter (section 11.5), and
//! says which of its rankings hold: `cargo run --release --example cloudsched`.

#[expect(
    dead_code,
    unused_imports,
    reason = "the experiments use a part of the module"
)]
#[path = "../../src/placement/mod.rs"]
mod placement;

use placement::PolicyName::{
    Lif, LifUtilisation, Mbfd, Ofwid, Onwid, Random, RoundRobin, Zhcj, Zhjz,
};
use placement::{Lengths, Period, PolicyName, Rules, Scorer, Types, Workload, run};

const SEEDS: u64 = 10;
const SLOT: f64 = 300.0;
const BALANCING: [PolicyName; 6] = [Zhjz, Zhcj, Random, RoundRobin, LifUtilisation, Lif];
const PACKING: [PolicyName; 4] = [RoundRobin, Ofwid, Mbfd, Onwid];

/// One policy's figures, as means over the seeds.
#[derive(Default)]
struct Outcome {
    data_centre_imbalance: f64,
    host_imbalance: f64,
    momentary_data_centre_imbalance: f64,
    momentary_host_imbalance: f64,
    utilisation: f64,
    energy_kwh: f64,
    unplaced_percent: f64,
}

/// With `steady`, scores only the time from the first third of the arrivals to the last arrival.
fn outcome(workload: &Workload, policy: PolicyName, steady: bool) -> Outcome {
    let (hosts, mut mean) = (workload.hosts(), Outcome::default());
    let scorer = Scorer::new(&hosts);
    for seed in 0..SEEDS {
        let vms = workload.vms(seed);
        let Ok(history) = run(
            &hosts,
            &vms,
            policy,
            &Rules {
                seed,
                ..Rules::default()
            },
            &mut { u64::MAX },
        ) else {
            unreachable!("the work is not limited");
        };
        let period = if steady {
            Period {
                start: vms[vms.len() / 3].start,
                end: vms[vms.len() - 1].start,
            }
        } else {
            Period::of(&vms, &history.stays)
        };
        let (scores, ..) = scorer.score(&vms, &history.stays, period);
        let moments = scorer.timeline(&vms, &history.stays, period, 50);
        let weight = 1.0 / SEEDS as f64;
        mean.data_centre_imbalance += weight * scores.balance.data_centre_imbalance;
        mean.host_imbalance += weight * scores.balance.host_imbalance;
        mean.utilisation += weight * scores.balance.utilisation.mean;
        mean.energy_kwh += weight * scores.energy_kwh;
        mean.unplaced_percent +=
            weight * 100.0 * (1.0 - history.stays.len() as f64 / vms.len() as f64);
        for moment in &moments {
            mean.momentary_data_centre_imbalance +=
                weight * moment.data_centre_imbalance / moments.len() as f64;
            mean.momentary_host_imbalance += weight * moment.host_imbalance / moments.len() as f64;
        }
    }
    mean
}

struct Experiment {
    policies: &'static [PolicyName],
    /// Each case's label, and each policy's outcome.
    cases: Vec<(String, Vec<Outcome>)>,
}

impl Experiment {
    fn new(
        title: &str,
        policies: &'static [PolicyName],
        steady: bool,
        cases: impl IntoIterator<Item = (String, Workload)>,
    ) -> Self {
        println!("\n== {title}");
        let outcomes = |(label, workload)| {
            (
                label,
                policies
                    .iter()
                    .map(|policy| outcome(&workload, *policy, steady))
                    .collect(),
            )
        };
        Self {
            policies,
            cases: cases.into_iter().map(outcomes).collect(),
        }
    }

    /// Prints one figure for every case and policy, with the policies that are lowest and highest.
    fn show(&self, caption: &str, decimals: usize, figure: impl Fn(&Outcome) -> f64) -> &Self {
        let names: String = self
            .policies
            .iter()
            .map(|policy| format!("{:>16}", policy.name()))
            .collect();
        println!("\n{caption}\n{:<22}{names}  lowest / highest", "");
        for (label, outcomes) in &self.cases {
            let figures: Vec<f64> = outcomes.iter().map(&figure).collect();
            let reaching = |pick: fn(f64, f64) -> f64| {
                let extreme = figures.iter().copied().reduce(pick);
                let tied = self
                    .policies
                    .iter()
                    .zip(&figures)
                    .filter(|(_, figure)| Some(**figure) == extreme);
                tied.map(|(policy, _)| policy.name())
                    .collect::<Vec<_>>()
                    .join(" = ")
            };
            let row: String = figures
                .iter()
                .map(|figure| format!("{figure:>16.decimals$}"))
                .collect();
            println!(
                "{label:<22}{row}  {} / {}",
                reaching(f64::min),
                reaching(f64::max)
            );
        }
        self
    }

    fn show_balance(&self) -> &Self {
        self.show("Data centre imbalance (11.10) at a moment", 4, |outcome| {
            outcome.momentary_data_centre_imbalance
        })
        .show("Host imbalance (11.9) at a moment", 4, |outcome| {
            outcome.momentary_host_imbalance
        })
        .show(
            "Data centre imbalance of utilisations averaged over the run",
            4,
            |outcome| outcome.data_centre_imbalance,
        )
        .show(
            "Host imbalance of utilisations averaged over the run",
            4,
            |outcome| outcome.host_imbalance,
        )
        .show("VMs unplaced, %", 1, |outcome| outcome.unplaced_percent)
    }

    fn show_energy(&self) {
        self.show("Energy, kWh", 0, |outcome| outcome.energy_kwh)
            .show("VMs unplaced, %", 1, |outcome| outcome.unplaced_percent);
    }
}

/// The chapter gives no durations here. These let a fifth of the VMs run at once, so that more VMs mean more load.
fn balancing(types: Types, (hosts, vms): (usize, usize)) -> (String, Workload) {
    let workload = Workload {
        hosts,
        vms,
        types,
        interarrival: Some(SLOT),
        mean_duration: SLOT * vms as f64 / 5.0,
        ..Workload::default()
    };
    (format!("{hosts} hosts, {vms} VMs"), workload)
}

fn main() {
    let growing = (1..=6).map(|step| balancing(Types::Uneven, (100 * step, 1_000 * step)));
    Experiment::new(
        "Figures 11.15 and 11.16: more hosts and VMs",
        &BALANCING,
        true,
        growing,
    )
    .show_balance();

    let filling = [250, 500, 700, 1_000, 1_500].map(|vms| balancing(Types::Uneven, (100, vms)));
    Experiment::new(
        "Figures 11.17 and 11.18: more VMs on 100 hosts",
        &BALANCING,
        true,
        filling,
    )
    .show_balance();

    let divisible =
        [(100, 1_000), (200, 4_000), (500, 5_000)].map(|sizes| balancing(Types::Ec2, sizes));
    Experiment::new(
        "Figures 11.19 to 11.21: divisible sizes",
        &BALANCING,
        true,
        divisible,
    )
    .show_balance()
    .show("Mean utilisation", 3, |outcome| outcome.utilisation);

    // The chapter gives only the longest duration; the mean is taken as half of it.
    let packing = |hosts, vms, slots: f64, durations| Workload {
        hosts,
        vms,
        interarrival: Some(5.0 * SLOT),
        mean_duration: slots * SLOT / 2.0,
        max_duration: Some(slots * SLOT),
        durations,
        ..Workload::default()
    };
    let longer = [50.0, 100.0, 200.0, 400.0, 800.0].map(|slots| {
        (
            format!("up to {slots} slots"),
            packing(150, 1_000, slots, Lengths::Exponential),
        )
    });
    Experiment::new("Figure 11.22: longer VMs", &PACKING, false, longer).show_energy();

    let more = (5..=10).map(|hundreds| {
        (
            format!("{hundreds}00 VMs"),
            packing(15, 100 * hundreds, 100.0, Lengths::Uniform),
        )
    });
    Experiment::new("Figure 11.23: more VMs on 15 hosts", &PACKING, false, more).show_energy();
}
