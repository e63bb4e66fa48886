//! Hu, "Resource Allocation for Multiple Job Classes" (2009): chapters 4 to 6.

use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use crate::queueing::heuristics::{self, HIGHEST_LOAD, Summary};
use crate::queueing::{
    Class, Deadline, Partition, Service, Traffic, fewest, fewest_shared, members,
};
use crate::report::{Report, mean, percentage};
use crate::simulate::{self, Discipline, Simulator, System};

const HEURISTIC_DRAWS: u64 = 10_000;
const PRIORITY_DRAWS: u64 = 40;
/// In service times, as in the thesis.
const RUN_LENGTH: f64 = 20_000.0;

/// A row of the thesis's tables.
struct Setting {
    name: &'static str,
    rate: fn(&mut Random) -> f64,
    longest_within: f64,
}

fn normal(random: &mut Random, deviation: f64) -> f64 {
    20.0 + deviation * random.sample::<f64, _>(StandardNormal)
}

fn exponential(random: &mut Random, mean: f64) -> f64 {
    mean * random.sample::<f64, _>(Exp1)
}

const fn setting(name: &'static str, rate: fn(&mut Random) -> f64, longest_within: f64) -> Setting {
    Setting {
        name,
        rate,
        longest_within,
    }
}

const SETTINGS: [Setting; 6] = [
    setting("U(0, 40); U(2, 5)", |r| r.random_range(0.0..40.0), 5.0),
    setting("U(0, 40); U(2, 10)", |r| r.random_range(0.0..40.0), 10.0),
    setting("N(20, 5); U(2, 5)", |r| normal(r, 5.0), 5.0),
    setting("N(20, 10); U(2, 5)", |r| normal(r, 10.0), 5.0),
    setting("E(10); U(2, 5)", |r| exponential(r, 10.0), 5.0),
    setting("E(20); U(2, 5)", |r| exponential(r, 20.0), 5.0),
];

/// Tables 4.7 and 6.2, in percent.
const PRINTED_ACCURACY: [[f64; 6]; 2] = [
    [97.3, 97.9, 96.1, 96.6, 98.2, 98.4],
    [96.1, 97.8, 93.1, 93.6, 97.3, 96.2],
];
/// Tables 5.1 and 5.2: how often FCFS, HOL and PDP are top, and PDP's savings over FCFS and HOL.
const PRINTED_TWO: [[f64; 5]; 6] = [
    [1.6, 25.5, 98.3, 1.41, 1.29],
    [0.9, 29.4, 97.1, 1.36, 1.16],
    [1.3, 24.8, 98.5, 1.49, 1.29],
    [1.1, 23.1, 98.8, 1.43, 1.26],
    [1.4, 27.5, 98.4, 1.33, 1.12],
    [1.5, 24.6, 98.0, 1.36, 1.17],
];
/// Tables 6.3 and 6.4: how often FCFS and PDP are top, and PDP's saving.
const PRINTED_THREE: [[f64; 3]; 6] = [
    [1.1, 99.7, 1.82],
    [0.4, 100.0, 1.67],
    [0.9, 99.7, 1.88],
    [0.7, 99.8, 1.85],
    [0.3, 99.9, 1.90],
    [0.9, 99.9, 1.86],
];

/// One random case of the thesis's Procedure 1. An SLA that no pool meets is drawn again.
struct Draw {
    classes: Vec<Class>,
    summaries: Vec<Summary>,
    seed: u64,
}

impl Draw {
    fn new(setting: &Setting, count: usize, seed: u64) -> Self {
        let random = &mut Random::seed_from_u64(seed);
        let rates = loop {
            let rates: Vec<f64> = (0..count).map(|_| (setting.rate)(random)).collect();
            if rates.iter().all(|&rate| rate > 0.0) && rates.iter().sum::<f64>() <= HIGHEST_LOAD {
                break rates;
            }
        };
        let service = Service::new(1.0, 1.0);
        let mut class = |&load: &f64| loop {
            let sla = Deadline {
                within: random.random_range(2.0..setting.longest_within),
                probability: random.random_range(0.8..0.95),
            };
            if sla.slack(&service) > 0.0 {
                let strictness = heuristics::strictness(&service, sla);
                let class = Class {
                    arrival_rate: load,
                    service,
                    objective: Some(sla),
                };
                break (class, Summary { load, strictness });
            }
        };
        let (classes, summaries) = rates.iter().map(&mut class).unzip();
        Self {
            classes,
            summaries,
            seed,
        }
    }

    fn servers(&self, group: u64) -> u32 {
        let group: Vec<Class> = members(group).map(|index| self.classes[index]).collect();
        fewest_shared(&group, None)
    }

    fn by_heuristic(&self) -> u32 {
        let groups = heuristics::groups(&self.summaries).unwrap_or_default();
        Partition::of(groups, |group| self.servers(group)).servers()
    }

    fn fewest_stable(&self) -> u32 {
        self.classes
            .iter()
            .map(Class::traffic)
            .sum::<Traffic>()
            .fewest_stable()
    }

    fn strictest_first(&self) -> Discipline {
        let mut order: Vec<usize> = (0..self.classes.len()).collect();
        order.sort_by(|&a, &b| {
            self.summaries[b]
                .strictness
                .total_cmp(&self.summaries[a].strictness)
        });
        Discipline::Hol(order)
    }

    /// The fewest shared servers on which one run meets every SLA.
    fn simulated(&self, discipline: Discipline, guess: u32) -> u32 {
        let class = |class: &Class| {
            let plain = simulate::SimulatedClass::new(
                class.arrival_rate,
                simulate::Service::exponential(1.0),
            );
            class
                .objective
                .map(|sla| plain.with_sla(sla.within, sla.probability))
        };
        let classes = self.classes.iter().filter_map(class).collect();
        let system = System {
            discipline,
            ..System::new(classes)
        };
        let meets = |servers| {
            let mut simulator = Simulator::new(system.clone(), servers, self.seed);
            simulator.run_until(RUN_LENGTH);
            let tally = simulator.take_tally();
            system
                .classes
                .iter()
                .zip(&tally.classes)
                .all(|(class, seen)| {
                    // The share that service alone makes late is known, so its noise is left out.
                    let could_meet = seen.ended() - seen.too_long;
                    class.service.share_within(class.within) * seen.within
                        >= class.probability * could_meet
                })
        };
        fewest(self.fewest_stable(), guess.saturating_sub(1), meets).unwrap_or(u32::MAX)
    }
}

/// For each setting, the results of `work` on its own draws.
fn draws<R: Send>(
    report: &Report,
    label: &str,
    classes: usize,
    each: u64,
    work: impl Fn(Draw) -> R + Sync,
) -> Vec<R> {
    let seeds: Vec<u64> = (0..each * SETTINGS.len() as u64).collect();
    report.each(label, &seeds, |&seed| {
        work(Draw::new(&SETTINGS[(seed / each) as usize], classes, seed))
    })
}

pub fn heuristics(report: &mut Report) {
    for (classes, printed) in (2..).zip(PRINTED_ACCURACY) {
        let label = format!("Heuristic, {classes} classes");
        let right = draws(report, &label, classes, HEURISTIC_DRAWS, |draw| {
            let best = Partition::best(classes, |group| draw.servers(group)).servers();
            let shared = fewest_shared(&draw.classes, None);
            (draw.by_heuristic() == best, shared == best)
        });
        let rows = SETTINGS
            .iter()
            .zip(printed)
            .zip(right.chunks(HEURISTIC_DRAWS as usize));
        report.table(
            &format!("{label}: share of {HEURISTIC_DRAWS} draws with the fewest servers"),
            "Rates; SLA times | Printed | Measured | Always sharing",
            rows.map(|((setting, printed), right)| {
                let (rule, shared) = (percentage(right, |r| r.0), percentage(right, |r| r.1));
                format!(
                    "{} | {printed:.1}% | {rule:.1}% | {shared:.1}%",
                    setting.name
                )
            }),
        );
    }
}

/// The servers that one draw needs.
struct Needs {
    fcfs: u32,
    /// The thesis leaves HOL out for three classes.
    hol: u32,
    pdp: u32,
    stable: u32,
}

fn needs(draw: Draw) -> Needs {
    let fcfs = draw.by_heuristic();
    let pdp = draw.simulated(Discipline::LIFETIME_PDP, fcfs);
    let hol = match draw.classes.len() {
        2 => draw.simulated(draw.strictest_first(), pdp + 1),
        _ => u32::MAX,
    };
    Needs {
        fcfs,
        hol,
        pdp,
        stable: draw.fewest_stable(),
    }
}

fn top(draws: &[Needs], of: fn(&Needs) -> u32) -> f64 {
    percentage(draws, |n| of(n) == n.fcfs.min(n.hol).min(n.pdp))
}

/// The mean over the draws in which PDP alone is top, as in the thesis.
fn saving(draws: &[Needs], over: fn(&Needs) -> u32) -> String {
    let wins = draws.iter().filter(|n| n.pdp < n.fcfs.min(n.hol));
    let saved = mean(wins.map(|n| f64::from(over(n) - n.pdp)));
    if saved.is_nan() {
        "none".to_owned()
    } else {
        format!("{saved:.2}")
    }
}

/// The columns that the thesis does not have.
fn unprinted(draws: &[Needs]) -> String {
    format!(
        "{:.0}% | {:.2}",
        percentage(draws, |n| n.fcfs == n.stable),
        mean(draws.iter().map(|n| f64::from(n.fcfs) - f64::from(n.pdp)))
    )
}

/// Each setting's name, printed figures and draws, and then all of them together.
fn by_setting<const N: usize>(
    printed: [[f64; N]; 6],
    draws: &[Needs],
) -> impl Iterator<Item = (&'static str, [f64; N], &[Needs])> {
    let overall = std::array::from_fn(|column| mean(printed.map(|row| row[column])));
    let each = SETTINGS
        .iter()
        .zip(printed)
        .zip(draws.chunks(draws.len() / SETTINGS.len()));
    each.map(|((setting, printed), draws)| (setting.name, printed, draws))
        .chain([("All", overall, draws)])
}

pub fn priority(report: &mut Report) {
    let each = PRIORITY_DRAWS * u64::from(report.effort);
    let two = draws(report, "Priority, 2 classes", 2, each, needs);
    report.table(
        &format!("Priority, 2 classes: printed / measured in {each} draws a row"),
        "Rates; SLA times | FCFS top, % | HOL top, % | PDP top, % | Saving over FCFS | Saving over HOL | FCFS at the fewest stable | Mean saving",
        by_setting(PRINTED_TWO, &two).map(|(name, [fcfs, hol, pdp, over_fcfs, over_hol], draws)| {
            format!(
                "{name} | {fcfs:.1} / {:.0} | {hol:.1} / {:.0} | {pdp:.1} / {:.0} | {over_fcfs:.2} / {} | {over_hol:.2} / {} | {}",
                top(draws, |n| n.fcfs),
                top(draws, |n| n.hol),
                top(draws, |n| n.pdp),
                saving(draws, |n| n.fcfs),
                saving(draws, |n| n.hol),
                unprinted(draws),
            )
        }),
    );
    let three = draws(report, "Priority, 3 classes", 3, each, needs);
    report.table(
        &format!("Priority, 3 classes: printed / measured in {each} draws a row"),
        "Rates; SLA times | FCFS top, % | PDP top, % | Saving over FCFS | FCFS at the fewest stable | Mean saving",
        by_setting(PRINTED_THREE, &three).map(|(name, [fcfs, pdp, over_fcfs], draws)| {
            format!(
                "{name} | {fcfs:.1} / {:.0} | {pdp:.1} / {:.0} | {over_fcfs:.2} / {} | {}",
                top(draws, |n| n.fcfs),
                top(draws, |n| n.pdp),
                saving(draws, |n| n.fcfs),
                unprinted(draws),
            )
        }),
    );
}
