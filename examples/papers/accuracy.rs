//! The formulas that are not exact, against the simulator.
//!
//! Each case is sized by the formula and then simulated at that size.

use crate::queueing::{
    Capacity, Class, Deadline, LimitedPool, Service, Targets, Traffic, fewest_shared,
    meets_objectives,
};
use crate::report::{Report, mean, pairs};
use crate::simulate::{self, AfterService, Experiment, Search, System};

const LOADS: [f64; 3] = [2.3, 20.3, 200.3];
/// The SLA's share, and the mean service times that it leaves for waiting.
const SLAS: [(f64, f64); 4] = [(0.9, 0.2), (0.9, 1.0), (0.99, 0.2), (0.99, 1.0)];
const CONCURRENCY: u32 = 4;
const HOLD: f64 = 5.0;

#[derive(Clone, Copy)]
enum Pool {
    Shared,
    Random,
    /// Half of the load is from a class with this many times the service time.
    Mixture(f64),
    Admission,
}

struct Outcome {
    /// Simulated minus predicted, in the class where it is lowest.
    attainment_error: f64,
    /// The formula's servers minus the simulator's; replicas, under random dispatch.
    excess: Option<i64>,
}

pub fn run(report: &mut Report) {
    let spreads = [0.0, 0.5, 1.0, 2.0, 4.0];
    let mut kinds = pairs(&[Pool::Shared, Pool::Random, Pool::Admission], &spreads);
    kinds.push((Pool::Mixture(10.0), 1.0));
    let cases = pairs(&kinds, &pairs(&LOADS, &SLAS));
    let requests = 1_500_000 * u64::from(report.effort);
    let outcomes = report.each(
        "Formulas against simulation",
        &cases,
        |&((pool, cv), (load, sla))| compare(pool, cv, load, sla, requests),
    );
    let each = LOADS.len() * SLAS.len();
    report.table(
        &format!("Formulas against simulation, {each} cases a row"),
        "Pool | service_cv | Mean error, points | Simulated minus predicted | Servers too many",
        kinds
            .iter()
            .zip(outcomes.chunks(each))
            .map(|(&(pool, cv), outcomes)| {
                let name = match pool {
                    Pool::Shared => "One queue".to_owned(),
                    Pool::Random => format!("Random, {CONCURRENCY} a replica"),
                    Pool::Mixture(ratio) => format!("Two classes, 1 : {ratio}"),
                    Pool::Admission => "Admission".to_owned(),
                };
                let errors = || outcomes.iter().map(|case| 100.0 * case.attainment_error);
                let excess = || outcomes.iter().filter_map(|case| case.excess);
                format!(
                    "{name} | {cv} | {:.2} | {:+.2} to {:+.2} | {}",
                    mean(errors().map(f64::abs)),
                    errors().fold(f64::INFINITY, f64::min),
                    errors().fold(f64::NEG_INFINITY, f64::max),
                    (excess().min().zip(excess().max()))
                        .map_or("".to_owned(), |(low, high)| format!("{low:+} to {high:+}")),
                )
            }),
    );
}

fn compare(
    pool: Pool,
    cv: f64,
    load: f64,
    (probability, spare): (f64, f64),
    requests: u64,
) -> Outcome {
    let means = match pool {
        Pool::Mixture(ratio) => vec![1.0, ratio],
        _ => vec![1.0],
    };
    let class = |&mean: &f64| {
        let service = Service::new(mean, cv);
        let within = service.exceeded_by(1.0 - probability) + spare * mean;
        let arrival_rate = load / mean / means.len() as f64;
        let simulated =
            simulate::SimulatedClass::new(arrival_rate, simulate::Service::with_cv(mean, cv));
        let objective = Some(Deadline {
            within,
            probability,
        });
        (
            Class {
                arrival_rate,
                service,
                objective,
            },
            simulated.with_sla(within, probability),
        )
    };
    let (classes, simulated): (Vec<_>, _) = means.iter().map(class).unzip();
    let mut system = System::new(simulated);
    let (servers, admission_limit, predicted) = predict(pool, &classes, &mut system);

    let experiment = Experiment {
        servers,
        admission_limit,
        most_requests: requests,
        seed: 5,
    };
    let found = experiment.estimate(&system, 0.0).attainment;
    let search = Search {
        guess: servers,
        most_requests: 2 * requests,
        seed: 6,
    };
    let fewest = admission_limit
        .is_none()
        .then(|| search.fewest_servers(&system));
    let unit = i64::from(system.servers_per_queue.unwrap_or(1));
    let errors = found
        .iter()
        .zip(predicted)
        .map(|(found, predicted)| found.mean - predicted);
    Outcome {
        attainment_error: errors.fold(f64::INFINITY, f64::min),
        excess: fewest
            .flatten()
            .map(|fewest| (i64::from(servers) - i64::from(fewest.servers)) / unit),
    }
}

/// The formula's servers, limit and attainments. It also gives `system` the pool's shape.
fn predict(pool: Pool, classes: &[Class], system: &mut System) -> (u32, Option<u32>, Vec<f64>) {
    let traffic: Traffic = classes.iter().map(Class::traffic).sum();
    let (servers, wait) = match pool {
        Pool::Shared | Pool::Mixture(_) => {
            let servers = fewest_shared(classes, None);
            (servers, traffic.wait(servers))
        }
        Pool::Random => {
            system.servers_per_queue = Some(CONCURRENCY);
            let replicas = traffic
                .fewest_replicas_at_random(CONCURRENCY, |wait| meets_objectives(classes, wait));
            let replicas = replicas.unwrap_or(0);
            (
                replicas * CONCURRENCY,
                traffic.wait_at_random(replicas, CONCURRENCY),
            )
        }
        Pool::Admission => {
            system.after_service = AfterService::Hold { time: HOLD };
            let pool = LimitedPool {
                classes: classes.to_vec(),
                holding: HOLD * traffic.arrival_rate,
                targets: Targets {
                    blocking_probability: Some(0.01),
                    ..Targets::default()
                },
                retries: false,
                room: 0.0,
            };
            let size = pool.size(Capacity {
                servers: 1,
                limit: 1,
            });
            let predicted = pool
                .steady_state(size)
                .map(|network| pool.attainment(&network));
            return (
                size.servers,
                Some(size.limit),
                predicted.unwrap_or_default(),
            );
        }
    };
    let attained = |class: &Class| Some(wait.attainment(&class.service, class.objective?.within));
    (servers, None, classes.iter().filter_map(attained).collect())
}
