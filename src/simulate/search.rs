//! The fewest servers that meet every class's SLA, by simulation.

use super::{Estimate, Experiment, Interval, System};

/// A run is looked at many times, so a verdict needs more than the 95% interval: about 99.8%.
const CAUTION: f64 = 1.75;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Search {
    /// Where to start, such as the formula's answer for FCFS. A good guess saves most of the work.
    pub guess: u32,
    /// The budget for the whole search.
    pub most_requests: u64,
    pub seed: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Fewest {
    /// The fewest servers whose estimated attainments meet the SLAs.
    pub servers: u32,
    /// Fewer than this are shown to fail.
    pub at_least: u32,
    /// The fewest servers shown to be enough, if any were. This is the count to rely on.
    pub at_most: Option<u32>,
    /// The figures at `servers`.
    pub estimate: Estimate,
    /// Simulated in the whole search.
    pub requests: u64,
}

impl Search {
    /// `None` when there is no load, when service times alone break an SLA, or when the budget
    /// ends before any count is enough. With a queue on each replica, counts are whole replicas'.
    pub(crate) fn fewest_servers(&self, system: &System) -> Option<Fewest> {
        let mut present = system.classes.iter().filter(|c| c.arrival_rate > 0.0);
        let load = system.load();
        if !(load > 0.0 && load < 1e9)
            || present.any(|class| class.service.share_within(class.within) <= class.probability)
        {
            return None;
        }
        let unit = system.servers_per_queue.unwrap_or(1).max(1);
        // Counts are in units. At or below the load there is no steady state.
        let mut too_few = (load / f64::from(unit)) as u32;
        let mut shown_too_few = too_few;
        let mut enough: Option<(u32, Estimate)> = None;
        let mut shown_enough = None;
        let mut trials = Trials {
            system,
            search: self,
            spent: 0,
        };
        let mut next = self.guess.div_ceil(unit).max(too_few + 1);
        let mut stride = 1u32;
        while let Some(estimate) = trials.run(next.checked_mul(unit)?) {
            if meets(system, &estimate, 0.0) {
                shown_enough = estimate.settled.then_some(next).or(shown_enough);
                enough = Some((next, estimate));
            } else {
                too_few = next;
                if estimate.settled {
                    shown_too_few = next;
                }
            }
            // Strides double away from the guess until the answer is bracketed; then they halve.
            next = match enough {
                None => too_few.checked_add(stride)?,
                Some((count, _)) if count == too_few + 1 => break,
                Some((count, _)) => count.saturating_sub(stride).max(count.midpoint(too_few)),
            };
            stride = stride.saturating_mul(2);
        }
        let (count, estimate) = enough?;
        let servers = count * unit;
        let at_most = shown_enough.map(|count| count * unit);
        let one_more = servers.saturating_add(unit);
        let is_shown = |estimate: Estimate| estimate.settled && meets(system, &estimate, 0.0);
        let closer = at_most.is_none_or(|most| most > one_more)
            && trials.run(one_more).is_some_and(is_shown);
        Some(Fewest {
            servers,
            at_least: (shown_too_few + 1) * unit,
            at_most: if closer { Some(one_more) } else { at_most },
            estimate,
            requests: trials.spent,
        })
    }
}

/// Runs that share a budget, and a seed so that they meet the same traffic.
struct Trials<'a> {
    system: &'a System,
    search: &'a Search,
    spent: u64,
}

impl Trials<'_> {
    /// Runs until the verdict is clear, on at most 40% of what is left.
    fn run(&mut self, servers: u32) -> Option<Estimate> {
        let system = self.system;
        let experiment = Experiment {
            servers,
            admission_limit: None,
            most_requests: self.search.most_requests.saturating_sub(self.spent) / 5 * 2,
            seed: self.search.seed,
        };
        if experiment.most_requests < 1_000 {
            return None;
        }
        let estimate = experiment.run(system, |estimate| {
            meets(system, estimate, -CAUTION) || !meets(system, estimate, CAUTION)
        });
        self.spent += estimate.requests.max(1_000);
        Some(estimate)
    }
}

/// Whether every SLA is met once each attainment is moved by `shift` half-widths.
fn meets(system: &System, estimate: &Estimate, shift: f64) -> bool {
    let moved = |interval: &Interval| interval.mean + shift * interval.half_width.min(1.0);
    let mut classes = system.classes.iter().zip(&estimate.attainment);
    classes.all(|(class, attainment)| {
        class.arrival_rate <= 0.0
            || class.probability <= 0.0
            || moved(attainment) >= class.probability
    })
}
