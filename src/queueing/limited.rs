//! Servers and an admission limit that together meet a pool's targets, exact at any size.

use super::qed::{Capacity, Hedges};
use super::{Class, MOST_SERVERS, Network, Performance, Traffic, fewest};

/// Beyond these loads the exact sums take too long, and a pool is sized as if it had no limit.
const MOST_EXACT_SERVING: f64 = 1e7;
const MOST_EXACT_HOLDING: f64 = 1e9;
/// A blocking target that needs a queue of about this length gets another server instead.
const LONGEST_QUEUE: u32 = 100_000;

/// What the pool must meet besides its classes' objectives.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Targets {
    pub delay_probability: Option<f64>,
    pub blocking_probability: Option<f64>,
    pub mean_delay: Option<f64>,
}

/// A pool that refuses requests when it is full.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct LimitedPool {
    /// Their load together must be above zero.
    pub classes: Vec<Class>,
    /// The load offered to the holding stage.
    pub holding: f64,
    pub targets: Targets,
    /// Whether refused requests come back.
    pub retries: bool,
    /// Without a blocking target, the limit is this many standard deviations above the mean.
    pub room: f64,
}

impl LimitedPool {
    pub(crate) fn traffic(&self) -> Traffic {
        self.classes.iter().map(Class::traffic).sum()
    }

    /// Whether the pool is small enough for the exact solution.
    pub(crate) fn is_exact(&self) -> bool {
        self.traffic().load <= MOST_EXACT_SERVING && self.holding <= MOST_EXACT_HOLDING
    }

    /// Where to start [`LimitedPool::size`] when there is no answer nearby: at the QED rule for a
    /// delay probability, and otherwise at the fewest servers that could do.
    pub(crate) fn first_guess(&self) -> Capacity {
        let load = self.traffic().load;
        let by_rule = self.targets.delay_probability.map(|target| {
            let hedges = Hedges::for_delay(target, self.room, self.holding / load, self.retries);
            (load + hedges.servers * load.sqrt()).ceil() as u32
        });
        let servers = by_rule.unwrap_or(0).max(self.fewest_possible());
        let lost = (1.0 - f64::from(servers) / load).max(0.0);
        Capacity {
            servers,
            limit: self
                .limit_by_rule(servers, self.room)
                .saturating_sub((lost * self.holding) as u32),
        }
    }

    /// The fewest servers that meet every target, with their limit. A good `guess` only saves time.
    pub(crate) fn size(&self, guess: Capacity) -> Capacity {
        let mut latest_limit = guess.limit;
        let mut found = None;
        let servers = fewest(self.fewest_possible(), guess.servers, |servers| {
            let Some(limit) = self.limit(servers, latest_limit) else {
                return false;
            };
            latest_limit = limit;
            let enough = self.waits_are_met(Capacity { servers, limit });
            if enough {
                found = Some(Capacity { servers, limit });
            }
            enough
        });
        servers.and(found).unwrap_or(Capacity {
            servers: MOST_SERVERS,
            limit: u32::MAX,
        })
    }

    /// The limit that goes with `servers`: the smallest that meets the blocking target, if one
    /// does, or without that target the square-root rule's.
    pub(crate) fn limit(&self, servers: u32, guess: u32) -> Option<u32> {
        if servers < self.fewest_possible() {
            return None;
        }
        let Some(target) = self.targets.blocking_probability else {
            return Some(self.limit_by_rule(servers, self.room));
        };
        if !self.is_exact() {
            return Some(self.limit_by_rule(servers, 6.0));
        }
        // Where blocking just meets the target, retries add exactly this much.
        let attempts = if self.retries { 1.0 - target } else { 1.0 }.recip();
        let longest_queue = 1_000 + servers.saturating_mul(20).min(LONGEST_QUEUE);
        let highest = self
            .limit_by_rule(servers, 10.0)
            .saturating_add(longest_queue);
        let blocking = |limit| {
            let network = self.network(Capacity { servers, limit }).scaled(attempts);
            network.performance().blocking_probability
        };
        let overload = (1.0 - f64::from(servers) / (self.traffic().load * attempts)).max(0.0);
        smallest_limit(blocking, target, overload, guess, highest)
    }

    /// The limit for any number of servers. With too few, refusals give way so that those admitted
    /// wait no more than the targets allow.
    pub(crate) fn protective_limit(&self, servers: u32, guess: u32) -> u32 {
        let usual = self
            .limit(servers, guess)
            .unwrap_or_else(|| self.limit_by_rule(servers, self.room));
        if !self.is_exact() {
            return usual;
        }
        let too_high = |limit| {
            let network = self.network(Capacity { servers, limit });
            let offered = self.offered(network).unwrap_or(network.saturated());
            limit > usual || !self.meets_waits(&offered)
        };
        let first_too_high = fewest(servers.saturating_add(1), usual + 1, too_high);
        first_too_high.map_or(usual, |limit| usual.min(limit - 1))
    }

    /// The network with the attempts that it really gets; `None` if retries pile up without end,
    /// or the pool is too large for the exact solution.
    pub(crate) fn steady_state(&self, capacity: Capacity) -> Option<Network> {
        self.is_exact()
            .then(|| self.offered(self.network(capacity)))?
    }

    /// The mean delay is in the classes' unit of time.
    pub(crate) fn performance(&self, network: &Network) -> Performance {
        let performance = network.performance();
        Performance {
            mean_delay: performance.mean_delay * self.wait_unit(),
            ..performance
        }
    }

    /// For each class, the share of admitted requests within its objective's time, or without an
    /// objective the share that does not wait.
    pub(crate) fn attainment(&self, network: &Network) -> Vec<f64> {
        let queue = network.queue();
        let attained = |class: &Class| match class.objective {
            Some(objective) => {
                let waited = queue.makes_late(&class.service, objective.within, self.wait_unit());
                1.0 - class.service.tail(objective.within) - waited
            }
            None => 1.0 - network.performance().delay_probability,
        };
        self.classes
            .iter()
            .map(|class| attained(class).clamp(0.0, 1.0))
            .collect()
    }

    fn network(&self, capacity: Capacity) -> Network {
        Network {
            serving: self.traffic().load,
            holding: self.holding,
            servers: capacity.servers,
            limit: capacity.limit,
        }
    }

    fn offered(&self, network: Network) -> Option<Network> {
        if self.retries {
            network.with_retries()
        } else {
            Some(network)
        }
    }

    /// Only a blocking target for lost requests allows servers that cannot carry the whole load.
    fn fewest_possible(&self) -> u32 {
        let may_lose = self.targets.blocking_probability;
        let lost = may_lose.filter(|_| !self.retries && self.is_exact());
        self.traffic()
            .scaled(1.0 - lost.unwrap_or(0.0))
            .fewest_stable()
    }

    fn limit_by_rule(&self, servers: u32, room: f64) -> u32 {
        let servers = f64::from(servers);
        // Equation 27 would leave almost no queue after a short hold, where equation 12 does.
        let long_hold = self.holding >= self.traffic().load;
        let spread = if long_hold { self.holding } else { servers };
        ((servers + self.holding + room * spread.sqrt()).ceil() as u32).min(u32::MAX - 1)
    }

    /// The mean service time that waits are counted in. It grows with the spread of service times,
    /// but never shrinks: a full queue moves no faster for being steady.
    fn wait_unit(&self) -> f64 {
        let traffic = self.traffic();
        (traffic.load / traffic.arrival_rate).max(traffic.residual_service())
    }

    fn waits_are_met(&self, capacity: Capacity) -> bool {
        if self.is_exact() {
            return self
                .steady_state(capacity)
                .is_some_and(|network| self.meets_waits(&network));
        }
        let wait = self.traffic().wait(capacity.servers);
        self.meets_delay(wait.probability, wait.mean())
            && super::meets_objectives(&self.classes, wait)
    }

    fn meets_delay(&self, probability: f64, mean: f64) -> bool {
        let within = |target: Option<f64>, value| target.is_none_or(|target| value <= target);
        within(self.targets.delay_probability, probability) && within(self.targets.mean_delay, mean)
    }

    fn meets_waits(&self, network: &Network) -> bool {
        let performance = self.performance(network);
        if !self.meets_delay(performance.delay_probability, performance.mean_delay) {
            return false;
        }
        let mut queue = None;
        self.classes.iter().all(|class| {
            class.binding_objective().is_none_or(|objective| {
                let slack = objective.slack(&class.service);
                performance.delay_probability < slack
                    || queue.get_or_insert_with(|| network.queue()).makes_late(
                        &class.service,
                        objective.within,
                        self.wait_unit(),
                    ) < slack
            })
        })
    }
}

/// The smallest limit up to `highest` whose `blocking` meets `target`. No limit gets under `floor`.
///
/// Each try is a long sum, so this uses Newton's method on the logarithm of what is above the floor,
/// and halves the range only where that leads astray.
fn smallest_limit(
    blocking: impl Fn(u32) -> f64,
    target: f64,
    floor: f64,
    guess: u32,
    highest: u32,
) -> Option<u32> {
    const NEWTON_STEPS: u32 = 12;
    let avoidable = |blocking: f64| (blocking - floor).ln();
    // The answer, if there is one, is above `too_low` and no more than `enough`.
    let (mut too_low, mut enough) = (0, None);
    let (mut limit, mut steps) = (guess.clamp(1, highest), 0);
    loop {
        let at = blocking(limit);
        let below = if limit > 1 { blocking(limit - 1) } else { 1.0 };
        if at > target {
            too_low = limit;
        } else if below > target {
            return Some(limit);
        } else {
            enough = Some(limit - 1);
        }
        let top = enough.unwrap_or(highest);
        if too_low + u32::from(enough.is_some()) >= top {
            return enough;
        }
        let step = (avoidable(at) - avoidable(target)) / (avoidable(below) - avoidable(at));
        let next = (f64::from(limit) + step).ceil();
        steps += 1;
        limit =
            if steps <= NEWTON_STEPS && next > f64::from(too_low) && next <= f64::from(top) + 1.0 {
                (next as u32).min(top)
            } else if too_low == 0 {
                // Far above the answer the slope is lost in rounding, but the answer is seldom far.
                top.saturating_sub(top.isqrt().saturating_mul(1 << steps.min(20)))
                    .max(1)
            } else {
                (too_low + 1).midpoint(top)
            };
    }
}
