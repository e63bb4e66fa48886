//! The exact steady state of servers followed by a holding stage, with a limit on both together.
//!
//! The network has a product form: j requests at the servers and k holding weigh as in an M/M/s
//! queue and a Poisson distribution, for j + k <= limit. It covers M/M/s/n (nothing holds), virtual
//! machines (they hold after set-up) and logged-on users (they hold while they think).

use super::numeric::{poisson_range, poisson_weights};
use super::{Service, erlang_b, fewest};

/// Weights under this part of the largest are left out.
const NEGLIGIBLE: f64 = 1e-13;
/// Retries that multiply the load by more than this have no steady state worth the name.
const MOST_RETRIES: f64 = 1e4;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Network {
    /// The load offered to the servers.
    pub serving: f64,
    /// The load offered to the holding stage.
    pub holding: f64,
    /// At least 1.
    pub servers: u32,
    /// At least 1.
    pub limit: u32,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Performance {
    /// The share of attempts that are refused.
    pub blocking_probability: f64,
    /// The share of admitted requests that wait.
    pub delay_probability: f64,
    /// The mean wait of all admitted requests, in service times.
    pub mean_delay: f64,
}

impl Network {
    /// With refused requests lost.
    pub(crate) fn performance(&self) -> Performance {
        let (mut admitted, mut refused, mut delayed, mut ahead) = (0.0, 0.0, 0.0, 0.0);
        let (servers, limit) = (f64::from(self.servers), f64::from(self.limit));
        self.sweep(|jobs, weight, last_place| {
            admitted += weight;
            if last_place > 0.0 {
                refused += last_place * self.holding / (limit - jobs);
            }
            if jobs + 1.0 == limit {
                refused += last_place * self.serving / limit.min(servers);
            }
            if jobs >= servers {
                delayed += weight;
                ahead += weight * (jobs - servers + 1.0);
            }
        });
        Performance {
            blocking_probability: refused / (admitted + refused),
            delay_probability: delayed / admitted,
            mean_delay: ahead / admitted / servers,
        }
    }

    /// The mean number of requests in both stages, by Little's law.
    pub(crate) fn mean_occupancy(&self) -> f64 {
        let performance = self.performance();
        (1.0 - performance.blocking_probability)
            * (self.holding + self.serving * (1.0 + performance.mean_delay))
    }

    /// The same network under `factor` times the arrivals.
    pub(crate) fn scaled(&self, factor: f64) -> Self {
        Self {
            serving: self.serving * factor,
            holding: self.holding * factor,
            ..*self
        }
    }

    /// The network under the attempts that it gets when refused requests come back after a long
    /// time: the load is raised until what is carried equals what was first offered.
    /// `None` if it cannot carry that much.
    pub(crate) fn with_retries(&self) -> Option<Self> {
        if self.serving >= f64::from(self.servers)
            || self.serving + self.holding >= f64::from(self.limit)
        {
            return None;
        }
        let carried =
            |factor: f64| factor * (1.0 - self.scaled(factor).performance().blocking_probability);
        // The carried load is concave in the offered one, so secants approach from below.
        let (mut before, mut factor) = ((0.0, 0.0), 1.0);
        for _ in 0..60 {
            let now = carried(factor);
            if 1.0 - now < 1e-8 {
                return Some(self.scaled(factor));
            }
            let next = factor + (1.0 - now) * (factor - before.0) / (now - before.1);
            if !(factor..MOST_RETRIES).contains(&next) {
                break;
            }
            (before, factor) = ((factor, now), next);
        }
        None
    }

    /// The network under so many attempts that it is always full.
    pub(crate) fn saturated(&self) -> Self {
        self.scaled(MOST_RETRIES)
    }

    /// The queue that admitted requests find.
    pub(crate) fn queue(&self) -> Queue {
        let servers = f64::from(self.servers);
        let (mut total, mut shortest, mut weights) = (0.0, f64::INFINITY, Vec::new());
        let mut falling = 0;
        self.sweep(|jobs, weight, _| {
            total += weight;
            if jobs >= servers {
                falling += usize::from(jobs - servers < shortest);
                shortest = shortest.min(jobs - servers);
                weights.push(weight);
            }
        });
        weights[..falling].reverse();
        Queue::new(servers, shortest, weights, total)
    }

    /// Visits each number of requests that an admitted one may find at the servers: from the most
    /// likely down, then up. An admitted request sees the network with one place fewer.
    /// With each number go its weight, and the part of that in which no other place is left.
    fn sweep(&self, mut visit: impl FnMut(f64, f64, f64)) {
        let (servers, places) = (f64::from(self.servers), f64::from(self.limit) - 1.0);
        let never_full = self.holding + 10.0 * self.holding.sqrt() + 30.0;
        let full_given = |jobs: f64| match places - jobs {
            room if room > never_full => 0.0,
            room => erlang_b(self.holding, room as u32),
        };
        let (per_server, per_serving, per_holding) = (
            self.serving / servers,
            self.serving.recip(),
            self.holding.recip(),
        );
        let growth = |jobs: f64| match jobs < servers {
            true => self.serving / (jobs + 1.0),
            false => per_server,
        };
        let past_the_peak = |jobs: u32| {
            let jobs = f64::from(jobs);
            jobs >= places || growth(jobs) * (1.0 - full_given(jobs)) < 1.0
        };
        let peak = fewest(0, self.serving.min(places) as u32, past_the_peak).map_or(0.0, f64::from);
        let full_at_peak = full_given(peak);
        visit(peak, 1.0, full_at_peak);

        let (mut jobs, mut weight, mut full) = (peak, 1.0, full_at_peak);
        while jobs > 0.0 && weight > NEGLIGIBLE {
            jobs -= 1.0;
            let shrink = (jobs + 1.0).min(servers) * per_serving;
            full *= shrink * self.holding / (places - jobs);
            weight = weight * shrink + full;
            visit(jobs, weight, full);
        }

        // Upwards the recurrence subtracts, so it restarts before rounding errors have grown far.
        let (mut jobs, mut weight, mut full, mut error) = (peak, 1.0, full_at_peak, 1.0);
        while jobs < places && weight > NEGLIGIBLE {
            let grow = growth(jobs);
            (weight, error) = ((weight - full).max(0.0) * grow, error * grow);
            if full > 0.0 && error < 30.0 * weight {
                full *= grow * (places - jobs) * per_holding;
            } else {
                (full, error) = (weight * full_given(jobs + 1.0), weight);
            }
            jobs += 1.0;
            visit(jobs, weight, full);
        }
    }
}

/// The distribution of the wait of an admitted request. Times are in mean service times.
#[derive(Debug, Clone)]
pub(crate) struct Queue {
    servers: f64,
    /// The length of the shortest queue that is found.
    shortest: f64,
    /// The chance that all servers are busy and at least `shortest + index` requests wait.
    at_least: Vec<f64>,
    /// The mean and standard deviation of the waits that are not zero.
    mean: f64,
    deviation: f64,
}

impl Queue {
    /// `weights` are those of each queue length from `shortest` on, out of `total`.
    pub(super) fn new(servers: f64, shortest: f64, mut weights: Vec<f64>, total: f64) -> Self {
        let (mut delayed, mut first, mut second) = (0.0, 0.0, 0.0);
        for (index, weight) in weights.iter_mut().enumerate().rev() {
            let (share, extra) = (*weight / total, index as f64);
            delayed += share;
            first += share * extra;
            second += share * extra * extra;
            *weight = delayed;
        }
        let extra = first / delayed;
        let departures = shortest + extra + 1.0;
        Self {
            servers,
            shortest,
            at_least: weights,
            mean: departures / servers,
            deviation: (departures + second / delayed - extra * extra).sqrt() / servers,
        }
    }

    /// P[wait > `time`]: no more requests leave by then, a Poisson number, than were waiting.
    fn tail(&self, time: f64) -> f64 {
        let mean = (time * self.servers).max(0.0);
        let at_least = |length: f64| {
            let index = (length - self.shortest).max(0.0) as usize;
            self.at_least.get(index).copied().unwrap_or(0.0)
        };
        let (low, high) = poisson_range(mean);
        if at_least(low) - at_least(high) < NEGLIGIBLE {
            return at_least(low);
        }
        let (mut sum, mut total) = (0.0, 0.0);
        for (departures, weight) in poisson_weights(mean) {
            sum += weight * at_least(departures);
            total += weight;
        }
        sum / total
    }

    /// The share of admitted requests that miss `within` only because they wait, when the pool's
    /// mean service time is `unit`.
    pub(crate) fn makes_late(&self, service: &Service, within: f64, unit: f64) -> f64 {
        if self.at_least.first().is_none_or(|&share| share <= 0.0) {
            return 0.0;
        }
        let waits = [f64::NEG_INFINITY, -6.0, 0.0, 4.0, 24.0]
            .map(|deviations| unit * (self.mean + deviations * self.deviation).max(0.0));
        service.late_after(within, &waits, |wait| self.tail(wait / unit))
    }
}
