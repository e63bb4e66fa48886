//! Steady-state figures with confidence intervals, by the method of batch means.

use super::{ClassTally, Simulator, System, Tally};

/// Between this many batches and twice as many are kept: pairs merge as the run grows.
const BATCHES: usize = 16;
/// Student's t for 95% and `BATCHES - 1` degrees of freedom.
const T_95: f64 = 2.131;

/// A figure and its 95% confidence interval.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Interval {
    pub mean: f64,
    /// Infinite when nothing was seen.
    pub half_width: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Estimate {
    /// For each class, the share within its SLA's time.
    pub attainment: Vec<Interval>,
    /// The share of admitted requests that wait.
    pub delay_probability: Interval,
    /// The share of first tries that are refused.
    pub blocking_probability: Interval,
    pub mean_delay: Interval,
    /// Simulated, the warm-up included.
    pub requests: u64,
    /// Whether the stopping rule ended the run, and not the budget.
    pub settled: bool,
}

/// One run towards the steady state.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Experiment {
    pub servers: u32,
    pub admission_limit: Option<u32>,
    /// The budget. The run ends near it, whatever the stopping rule says.
    pub most_requests: u64,
    pub seed: u64,
}

impl Experiment {
    /// Runs until every probability's interval is within `half_width` of its mean.
    pub(crate) fn estimate(&self, system: &System, half_width: f64) -> Estimate {
        self.run(system, |estimate| {
            let classes = estimate.attainment.iter();
            classes
                .chain([&estimate.delay_probability, &estimate.blocking_probability])
                .all(|interval| interval.half_width <= half_width)
        })
    }

    /// Runs until `is_enough`, which is asked as the run grows by about a quarter.
    pub(crate) fn run(&self, system: &System, is_enough: impl Fn(&Estimate) -> bool) -> Estimate {
        let rate = system.request_rate();
        let longest = self.most_requests as f64 / rate;
        if !(longest.is_finite() && longest > 0.0) {
            return summarise(system, &[], 0.0);
        }
        let wanted = (5.0 * memory(system, self.servers)).max(200.0 / rate);
        let mut length = wanted.min(longest / (BATCHES + 2) as f64);
        // Batches shorter than the system's memory are not independent, and their interval lies.
        let trusted = length >= wanted / 5.0;
        let mut simulator = Simulator::new(system.clone(), self.servers, self.seed);
        simulator.set_limit(self.admission_limit);
        simulator.run_until(2.0 * length);
        let warm_up = simulator.take_tally().total().requests;
        let mut batches: Vec<Tally> = Vec::with_capacity(2 * BATCHES);
        loop {
            simulator.run_until(simulator.now() + length);
            batches.push(simulator.take_tally());
            if batches.len() == 2 * BATCHES {
                batches = batches.chunks(2).map(merged).collect();
                length *= 2.0;
            }
            let spent = simulator.now() + length > longest;
            if batches.len() >= BATCHES && (spent || batches.len().is_multiple_of(4)) {
                let mut estimate = summarise(system, &batches, warm_up);
                estimate.settled = trusted && is_enough(&estimate);
                if estimate.settled || spent {
                    return estimate;
                }
            }
        }
    }
}

/// Roughly how long the system takes to forget its state.
fn memory(system: &System, servers: u32) -> f64 {
    let present = system.classes.iter().filter(|c| c.arrival_rate > 0.0);
    let slowest = present.fold(0.0, |most, class| class.service.mean().max(most));
    let queues = system
        .servers_per_queue
        .map_or(1, |each| servers.div_ceil(each.max(1)).max(1));
    let [servers, load] = [f64::from(servers), system.load()].map(|all| all / f64::from(queues));
    // The relaxation time of M/M/m, in service times; an overloaded pool is held by its limit.
    let queueing = if servers > load {
        (servers.sqrt() - load.sqrt()).powi(-2) / 4.0
    } else {
        0.0
    };
    let visit = slowest + system.after_service.idle_time();
    visit * system.after_service.requests_per_arrival()
        + slowest * queueing
        + system.retry_delay.unwrap_or(0.0)
}

fn merged(pair: &[Tally]) -> Tally {
    let mut both = pair[0].clone();
    both.extend(&pair[1]);
    both
}

fn summarise(system: &System, batches: &[Tally], warm_up: f64) -> Estimate {
    let totals: Vec<ClassTally> = batches.iter().map(Tally::total).collect();
    let overall = |parts: fn(&ClassTally) -> (f64, f64)| ratio(totals.iter().map(parts));
    // The share that service alone rules out is known exactly, so only the rest is estimated.
    // Where an SLA is close to that bound, this removes nearly all of the variance.
    let attainment = system.classes.iter().enumerate().map(|(index, class)| {
        let possible = class.service.share_within(class.within);
        let tallies = batches.iter().map(|batch| &batch.classes[index]);
        let missed = ratio(tallies.map(|tally| {
            let could_meet = tally.ended() - tally.too_long;
            (could_meet - tally.within, could_meet)
        }));
        let is_certain = class.arrival_rate <= 0.0 || possible == 0.0;
        Interval {
            mean: possible * (1.0 - missed.mean),
            half_width: if is_certain {
                0.0
            } else {
                possible * missed.half_width
            },
        }
    });
    Estimate {
        attainment: attainment.collect(),
        delay_probability: overall(|all| (all.delayed, all.requests)),
        blocking_probability: overall(|all| (all.refused, all.arrivals)),
        mean_delay: overall(|all| (all.delay_seconds(), all.served)),
        requests: (warm_up + totals.iter().map(|all| all.requests).sum::<f64>()) as u64,
        settled: false,
    }
}

/// The ratio of two sums, from each batch's part and whole.
fn ratio(batches: impl ExactSizeIterator<Item = (f64, f64)> + Clone) -> Interval {
    let count = batches.len() as f64;
    let add = |sum: (f64, f64), batch: (f64, f64)| (sum.0 + batch.0, sum.1 + batch.1);
    let (part, whole) = batches.clone().fold((0.0, 0.0), add);
    if whole <= 0.0 {
        return Interval {
            mean: 0.0,
            half_width: f64::INFINITY,
        };
    }
    let mean = part / whole;
    let squares: f64 = batches.map(|(a, b)| (a - mean * b).powi(2)).sum();
    let half_width = T_95 * (squares * count / (count - 1.0)).sqrt() / whole;
    Interval {
        mean,
        // Having seen no event at all still leaves room for three.
        half_width: half_width.max(3.0 / whole),
    }
}
