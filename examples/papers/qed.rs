//! van Leeuwaarden, Mathijsen and Sloothaak, "Cloud provisioning in the QED regime": section 4.

use std::f64::consts::TAU;

use crate::queueing::qed::{Hedges, USUAL_ROOM};
use crate::queueing::{self, Capacity, LimitedPool, Network, OfferedLoad, Targets};
use crate::report::{Report, pairs};
use crate::simulate::{
    AfterService, ClassTally, Experiment, Service, SimulatedClass, Simulator, System,
};

const SLOW_RETRY: f64 = 100.0;

/// Table 1: beta, eta, the load, s, n, and the delay probability with requests lost and retried.
const TABLE_1: [(f64, f64, f64, u32, u32, f64, f64); 15] = [
    (1.0, 1.0, 10.0, 13, 70, 0.225, 0.257),
    (1.0, 1.0, 50.0, 57, 323, 0.195, 0.223),
    (1.0, 1.0, 100.0, 110, 632, 0.187, 0.216),
    (1.0, 1.0, 1000.0, 1032, 6103, 0.177, 0.203),
    (1.0, 1.0, 5000.0, 5071, 30229, 0.178, 0.204),
    (1.0, 0.5, 10.0, 13, 67, 0.198, 0.244),
    (1.0, 0.5, 50.0, 57, 315, 0.168, 0.211),
    (1.0, 0.5, 100.0, 110, 621, 0.161, 0.203),
    (1.0, 0.5, 1000.0, 1032, 6067, 0.152, 0.191),
    (1.0, 0.5, 5000.0, 5071, 30150, 0.152, 0.192),
    (0.5, 1.0, 10.0, 12, 69, 0.349, 0.409),
    (0.5, 1.0, 50.0, 54, 320, 0.366, 0.434),
    (0.5, 1.0, 100.0, 105, 627, 0.393, 0.475),
    (0.5, 1.0, 1000.0, 1016, 6087, 0.384, 0.467),
    (0.5, 1.0, 5000.0, 5035, 30193, 0.389, 0.469),
];

/// Table 2: beta = eta, theta, and the delay probability at retry rates of 0.01, 1 and 100.
const TABLE_2: [(f64, f64, [f64; 3]); 8] = [
    (1.0, 10.0, [0.101, 0.123, 0.186]),
    (1.0, 1.0, [0.171, 0.181, 0.200]),
    (1.0, 0.1, [0.211, 0.209, 0.212]),
    (1.0, 0.01, [0.221, 0.219, 0.219]),
    (0.5, 10.0, [0.201, 0.250, 0.359]),
    (0.5, 1.0, [0.360, 0.386, 0.415]),
    (0.5, 0.1, [0.469, 0.471, 0.476]),
    (0.5, 0.01, [0.496, 0.495, 0.495]),
];

pub fn run(report: &mut Report) {
    table_1(report);
    table_2(report);
    sine_load(report);
}

fn system(load: f64, hold: f64, retry_delay: f64) -> System {
    System {
        after_service: AfterService::Hold { time: hold },
        retry_delay: Some(retry_delay),
        ..System::new(vec![SimulatedClass::new(load, Service::exponential(1.0))])
    }
}

fn delayed_with_retries(network: &Network) -> f64 {
    let retried = network.with_retries();
    retried.map_or(f64::NAN, |network| network.performance().delay_probability)
}

fn table_1(report: &mut Report) {
    let hold = 5.0;
    let rows = TABLE_1.map(|(beta, eta, load, servers, limit, lost, retried)| {
        let hedges = Hedges { servers: beta, places: eta };
        let network = Network { serving: load, holding: load * hold, servers, limit };
        format!(
            "{beta}, {eta} | {load} | {servers} | {limit} | {lost:.3} / {:.3} / {:.4} | {retried:.3} / {:.3} / {:.4}",
            network.performance().delay_probability,
            hedges.limit(hold).delay_probability,
            delayed_with_retries(&network),
            hedges.limit_with_retries(hold).delay_probability,
        )
    });
    report.table(
        "QED Table 1, the delay probability: printed / product form / limit",
        "beta, eta | Load | s | n | Requests lost | Requests retried",
        rows,
    );
}

fn table_2(report: &mut Report) {
    let (load, most_requests) = (1_000f64, 8_000_000 * u64::from(report.effort));
    let rows = report.each("QED Table 2", &TABLE_2, |&(hedge, theta, printed)| {
        let holding = load / theta;
        let servers = (load + hedge * load.sqrt()).round();
        let limit = (servers + holding + hedge * holding.sqrt()).round() as u32;
        let servers = servers as u32;
        let experiment = Experiment {
            servers,
            admission_limit: Some(limit),
            most_requests,
            seed: 2,
        };
        let cells = [SLOW_RETRY, 1.0, 0.01]
            .into_iter()
            .zip(printed)
            .map(|(retry, printed)| {
                let found = experiment
                    .estimate(&system(load, 1.0 / theta, retry), 0.0)
                    .delay_probability;
                format!("{printed:.3} / {:.3} ± {:.3}", found.mean, found.half_width)
            });
        format!(
            "{hedge} | {theta} | {} | {:.3}",
            cells.collect::<Vec<_>>().join(" | "),
            delayed_with_retries(&Network {
                serving: load,
                holding,
                servers,
                limit
            }),
        )
    });
    report.table(
        "QED Table 2, the delay probability at load 1,000: printed / simulated",
        "beta = eta | theta | Retry rate 0.01 | 1 | 100 | Product form",
        rows,
    );
}

const CYCLE: f64 = 100.0;
const STEPS: usize = 2_000;
const STEP: f64 = CYCLE / STEPS as f64;
const WARM_UP_CYCLES: u32 = 5;

/// Equation 28, in the middle of a step.
fn sine_rate(step: usize) -> f64 {
    1_000.0 + 500.0 * (TAU * (step as f64 + 0.5) / STEPS as f64).sin()
}

/// The offered load in the middle of each step of a settled cycle.
fn sine_offered(hold: f64) -> Vec<OfferedLoad> {
    let mut load = OfferedLoad::steady(1_000.0, 1.0, hold);
    let cycles = (0..10 * STEPS).map(|step| {
        let middle = load.after(STEP / 2.0, sine_rate(step), 1.0, hold);
        load = middle.after(STEP / 2.0, sine_rate(step), 1.0, hold);
        middle
    });
    cycles.collect::<Vec<_>>().split_off(9 * STEPS)
}

/// The delay probability overall, and its lowest and highest over the tenths of the cycle.
fn simulate_cycles(schedule: &[Capacity], hold: f64, cycles: u32) -> String {
    let mut simulator = Simulator::new(system(1_000.0, hold, SLOW_RETRY), 1, 3);
    let mut tenths = [ClassTally::default(); 10];
    for cycle in 0..WARM_UP_CYCLES + cycles {
        for (step, capacity) in schedule.iter().enumerate() {
            simulator.set_rates([sine_rate(step)]);
            simulator.set_servers(capacity.servers);
            simulator.set_limit(Some(capacity.limit));
            simulator.run_until(simulator.now() + STEP);
            let seen = simulator.take_tally().total();
            if cycle >= WARM_UP_CYCLES {
                tenths[10 * step / STEPS].extend(&seen);
            }
        }
    }
    let mut all = ClassTally::default();
    tenths.iter().for_each(|tenth| all.extend(tenth));
    let shares = tenths.map(|tenth| tenth.delayed / tenth.requests);
    format!(
        "{:.3} ({:.2} to {:.2})",
        all.delayed / all.requests,
        shares.into_iter().fold(1.0, f64::min),
        shares.into_iter().fold(0.0, f64::max),
    )
}

fn sine_load(report: &mut Report) {
    let cycles = 60 * report.effort;
    let cases = pairs(&[1.0, 0.2, 0.02], &[0.1, 0.25, 0.4]);
    let rows = report.each("QED sine load", &cases, |&(theta, target)| {
        let hold = 1.0 / theta;
        let hedges = Hedges::for_delay(target, USUAL_ROOM, hold, true);
        let exact = |load: &OfferedLoad| {
            let class = queueing::Class {
                arrival_rate: load.serving,
                service: queueing::Service::new(1.0, 1.0),
                objective: None,
            };
            let pool = LimitedPool {
                classes: vec![class],
                holding: load.holding,
                targets: Targets {
                    delay_probability: Some(target),
                    ..Targets::default()
                },
                retries: true,
                room: hedges.places,
            };
            pool.size(hedges.capacity(*load))
        };
        let offered = sine_offered(hold);
        let by_rule: Vec<_> = offered.iter().map(|load| hedges.capacity(*load)).collect();
        let refined: Vec<_> = offered.iter().map(exact).collect();
        format!(
            "{theta} | {target} | {} | {}",
            simulate_cycles(&by_rule, hold, cycles),
            simulate_cycles(&refined, hold, cycles),
        )
    });
    report.table(
        &format!("QED sine load: the delay probability over {cycles} cycles (and over the tenths of a cycle)"),
        "theta | Target | Algorithm 2 | Refined by the product form",
        rows,
    );
}
