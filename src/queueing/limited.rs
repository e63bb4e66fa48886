//! Servers and an admission limit that together meet a pool's targets, exact at any size.

use super::{Class, MOST_SERVERS, Network, Performance, Traffic, fewest};

/// Beyond these loads the exact sums take too long, and a pool is sized as if it had no limit.
const MOST_EXACT_SERVING: f64 = 1e7;
const MOST_EXACT_HOLDING: f64 = 1e9;
/// A blocking target that needs a queue of about this length gets another server instead.
const LONGEST_QUEUE: u32 = 100_000;

/// s and n.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Capacity {
    pub servers: u32,
    /// The most requests in service, waiting or holding.
    pub limit: u32,
}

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
        let found = fewest(1, guess, |limit| {
            let network = self.network(Capacity { servers, limit }).scaled(attempts);
            limit > highest || network.performance().blocking_probability <= target
        });
        found.filter(|&limit| limit <= highest)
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
