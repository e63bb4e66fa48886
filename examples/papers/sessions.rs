//! Lu, "Dynamic Resource Provisioning for an Interactive System" (2009): Tables 5.3 to 6.5.

use crate::queueing::{Capacity, Class, Deadline, LimitedPool, Network, Service, Targets, fewest};
use crate::report::{Report, mean, pairs};
use crate::sessions_printed::{DIFFERENCES, LOOKUP, SERVERS, USERS};
use crate::simulate::{self, AfterService, Experiment, System};

const THINK_TIME: f64 = 10.0;
const BLOCKING: f64 = 0.01;
/// In chapter 5.
const HIGHEST_LIMIT: u32 = 40;
/// In chapter 6.
const LEAVE_PROBABILITY: f64 = 0.05;
const LIMIT: u32 = 60;

pub fn run(report: &mut Report) {
    users(report);
    differences(report);
    servers(report);
    lookup(report);
}

fn network(logon_rate: f64, leave_probability: f64, servers: u32, limit: u32) -> Network {
    let serving = logon_rate / leave_probability;
    Network {
        serving,
        holding: serving * THINK_TIME,
        servers,
        limit,
    }
}

/// The chance of each number of users by the product form: that of k given at most k is the
/// blocking probability under a limit of k.
fn by_product_form(network: &Network) -> Vec<f64> {
    let mut at_most = 1.0;
    let mut chances = Vec::new();
    for limit in (1..=network.limit).rev() {
        let chance = at_most
            * Network { limit, ..*network }
                .performance()
                .blocking_probability;
        chances.push(chance);
        at_most -= chance;
    }
    chances.push(at_most);
    chances.reverse();
    chances
}

/// The same from the chain's balance equations, by Gauss-Seidel, with no use of the product form.
fn by_balance_equations(logon_rate: f64, leave: f64, servers: u32, limit: u32) -> Vec<f64> {
    let limit = limit as usize;
    let busy = |jobs: usize| jobs.min(servers as usize) as f64;
    let sending = |users: usize, jobs: usize| (users - jobs) as f64 / THINK_TIME;
    let mut chances: Vec<Vec<f64>> = (0..=limit).map(|users| vec![1.0; users + 1]).collect();
    for _ in 0..10_000 {
        for users in 0..=limit {
            for jobs in 0..=users {
                let at = |users: usize, jobs: usize| {
                    chances
                        .get(users)
                        .and_then(|row| row.get(jobs))
                        .unwrap_or(&0.0)
                };
                let inflow = logon_rate * at(users.wrapping_sub(1), jobs)
                    + (sending(users, jobs) + 1.0 / THINK_TIME) * at(users, jobs.wrapping_sub(1))
                    + busy(jobs + 1)
                        * ((1.0 - leave) * at(users, jobs + 1) + leave * at(users + 1, jobs + 1));
                let logons = if users < limit { logon_rate } else { 0.0 };
                chances[users][jobs] = inflow / (logons + sending(users, jobs) + busy(jobs));
            }
        }
    }
    let total: f64 = chances.iter().flatten().sum();
    chances
        .iter()
        .map(|row| row.iter().sum::<f64>() / total)
        .collect()
}

fn mean_users(chances: &[f64]) -> f64 {
    (0..)
        .zip(chances)
        .map(|(users, chance)| f64::from(users) * chance)
        .sum()
}

fn largest_difference(a: &[f64], b: &[f64]) -> f64 {
    a.iter()
        .zip(b)
        .fold(0.0, |most, (a, b)| (a - b).abs().max(most))
}

fn users(report: &mut Report) {
    let rows = report.each("Lu, Tables 5.3 to 5.8", &USERS, |table| {
        let (rate, leave, servers) = (table.logon_rate, table.leave_probability, table.servers);
        let limit = table.exact.len() as u32 - 1;
        let found = by_product_form(&network(rate, leave, servers, limit));
        format!(
            "{} | {} | {} | {:.3} | {:.4} | {:.4} | {:.0e}",
            table.table,
            table.means[0],
            table.means[1],
            mean_users(&found),
            largest_difference(&found, table.approximate),
            largest_difference(&found, table.exact),
            largest_difference(&found, &by_balance_equations(rate, leave, servers, limit)),
        )
    });
    report.table(
        "Lu, Tables 5.3 to 5.8: mean users, and the product form's largest difference in a state's probability",
        "Table | Printed \"approximate\" | Printed \"exact\" | Product form | From \"approximate\" | From \"exact\" | From the balance equations",
        rows,
    );
}

fn differences(report: &mut Report) {
    let rows = report.each(
        "Lu, Table 5.6",
        &DIFFERENCES,
        |&(rate, servers, leave, a, b)| {
            let with = |limit| network(rate, leave, servers, limit);
            let limit = fewest(1, 20, |limit| {
                with(limit).performance().blocking_probability < BLOCKING
            })
            .map_or(HIGHEST_LIMIT, |limit| limit.min(HIGHEST_LIMIT));
            let (found, solved) = (
                by_product_form(&with(limit)),
                by_balance_equations(rate, leave, servers, limit),
            );
            let percent = |found: f64, solved: f64| 100.0 * (found / solved - 1.0).abs();
            let likely = found.iter().zip(&solved).filter(|state| *state.1 > 0.01);
            format!(
                "{rate} | {servers} | {leave} | {a:.1} / {:.4} | {b:.1} / {:.4}",
                mean(likely.map(|(found, solved)| percent(*found, *solved))),
                percent(mean_users(&found), mean_users(&solved)),
            )
        },
    );
    report.table(
        "Lu, Table 5.6: equation 5.13 against the solved chain, in percent: printed / measured",
        "Logon rate | Servers | Leave probability | A, likely states | B, mean users",
        rows,
    );
}

/// The share of all requests within the time.
fn by_jobs(network: &Network, within: f64) -> f64 {
    let service = Service::new(1.0, 1.0);
    1.0 - service.tail(within) - network.queue().makes_late(&service, within, 1.0)
}

/// Equation 5.15, which weighs each number of users by the time that it lasts.
fn by_time(network: &Network, within: f64) -> f64 {
    let chances = by_product_form(network);
    let with = |limit: u32| {
        let always_full = Network { limit, ..*network }.scaled(1e7);
        chances[limit as usize] * by_jobs(&always_full, within)
    };
    (1..=network.limit).map(with).sum::<f64>() / (1.0 - chances[0])
}

fn by_simulation(network: &Network, within: f64, most_requests: u64) -> f64 {
    let class = simulate::SimulatedClass::new(
        network.serving * LEAVE_PROBABILITY,
        simulate::Service::exponential(1.0),
    );
    let system = System {
        after_service: AfterService::Session {
            think_time: THINK_TIME,
            requests: 1.0 / LEAVE_PROBABILITY,
        },
        ..System::new(vec![class.with_sla(within, 0.5)])
    };
    let experiment = Experiment {
        servers: network.servers,
        admission_limit: Some(network.limit),
        most_requests,
        seed: 4,
    };
    experiment.estimate(&system, 0.0).attainment[0].mean
}

fn servers(report: &mut Report) {
    let most_requests = 1_500_000 * u64::from(report.effort);
    let cases: Vec<_> = pairs(&[0.05, 0.075, 0.1], &[3.0, 4.0, 5.0])
        .into_iter()
        .enumerate()
        .collect();
    let rows = report.each("Lu, Tables 6.2 to 6.4", &cases, |&(row, (rate, within))| {
        let cells = [0.85, 0.9, 0.95]
            .into_iter()
            .zip(SERVERS)
            .map(|(probability, printed)| {
                let needed = |attainment: &dyn Fn(&Network) -> f64| {
                    let enough = |servers| {
                        let network = network(rate, LEAVE_PROBABILITY, servers, LIMIT);
                        network.performance().blocking_probability < BLOCKING
                            && attainment(&network) >= probability
                    };
                    fewest(1, printed[0][row], enough).unwrap_or(0)
                };
                format!(
                    "{} / {} | {} / {} / {}",
                    printed[0][row],
                    needed(&|network| by_time(network, within)),
                    printed[1][row],
                    needed(&|network| by_simulation(network, within, most_requests)),
                    needed(&|network| by_jobs(network, within)),
                )
            });
        format!(
            "{rate} | {within} | {}",
            cells.collect::<Vec<_>>().join(" | ")
        )
    });
    report.table(
        "Lu, Tables 6.2 to 6.4: servers by equation 5.15 (printed / measured) and by requests (printed / simulated / exact)",
        "Logon rate | Within | 85%: 5.15 | Requests | 90%: 5.15 | Requests | 95%: 5.15 | Requests",
        rows,
    );
}

/// A range of Table 6.5 is sized at its highest rate, its shortest time and its lowest share.
fn lookup(report: &mut Report) {
    let cases = pairs(&[0.06, 0.08, 0.1], &[3.0, 4.0, 5.0]);
    let rows = cases.into_iter().enumerate().map(|(row, (rate, within))| {
        let requests = rate / LEAVE_PROBABILITY;
        let cells = (3 * row..)
            .zip([0.85, 0.9, 0.95])
            .map(|(index, probability)| {
                let class = Class {
                    arrival_rate: requests,
                    service: Service::new(1.0, 1.0),
                    objective: Some(Deadline {
                        within,
                        probability,
                    }),
                };
                let pool = LimitedPool {
                    classes: vec![class],
                    holding: requests * THINK_TIME,
                    targets: Targets {
                        blocking_probability: Some(BLOCKING),
                        ..Targets::default()
                    },
                    retries: false,
                    room: 0.0,
                };
                let Capacity { servers, limit } = pool.size(Capacity {
                    servers: 1,
                    limit: 1,
                });
                format!(
                    "{}, {} / {servers}, {limit}",
                    LOOKUP[0][index], LOOKUP[1][index]
                )
            });
        format!(
            "{rate} | {within} | {}",
            cells.collect::<Vec<_>>().join(" | ")
        )
    });
    report.table(
        "Lu, Table 6.5: servers and user limit, printed / measured",
        "Logon rate up to | Within, from | 85% | 90% | 95%",
        rows,
    );
}
