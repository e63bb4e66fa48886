//! Waiting and response times at a first-come, first-served queue without a limit.

use super::{Service, erlang_c, fewest};

/// The requests that share a queue, of one class or of several.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Traffic {
    pub arrival_rate: f64,
    /// The mean number of busy servers.
    pub load: f64,
    /// The arrival rate times the service time's mean square.
    second_moment: f64,
}

impl Traffic {
    pub(crate) fn new(arrival_rate: f64, service: &Service) -> Self {
        let load = arrival_rate * service.mean();
        Self {
            arrival_rate,
            load,
            second_moment: load * service.mean() * (1.0 + service.cv().powi(2)),
        }
    }

    /// The same mixture of requests, arriving `factor` times as fast.
    pub(crate) fn scaled(&self, factor: f64) -> Self {
        Self {
            arrival_rate: self.arrival_rate * factor,
            load: self.load * factor,
            second_moment: self.second_moment * factor,
        }
    }

    /// The mean time that a request in service still needs.
    pub(crate) fn residual_service(&self) -> f64 {
        if self.load > 0.0 {
            0.5 * self.second_moment / self.load
        } else {
            0.0
        }
    }

    /// The fewest servers whose queue does not grow without end.
    pub(crate) fn fewest_stable(&self) -> u32 {
        (self.load as u32).saturating_add(1)
    }

    /// The wait at one queue before `servers`. It is exact for one exponential service time, and
    /// its mean is exact for one server.
    pub(crate) fn wait(&self, servers: u32) -> Wait {
        let spare = (f64::from(servers) - self.load).max(0.0);
        let pace = self.residual_service().max(f64::MIN_POSITIVE.sqrt());
        Wait {
            probability: erlang_c(self.load, servers),
            rate: spare / pace * self.credit_for_steadiness(f64::from(servers), spare),
        }
    }

    /// Steady service shortens the wait at several servers by less than at one. This is Cosmetatos's
    /// correction for constant service, with Whitt's cap, and Kimura's way from there to exponential.
    fn credit_for_steadiness(&self, servers: f64, spare: f64) -> f64 {
        let cv_squared = self.second_moment / self.load * (self.arrival_rate / self.load) - 1.0;
        if !(cv_squared < 1.0 - 1e-9 && spare > 0.0) {
            return 1.0;
        }
        let several = (servers - 1.0) * ((4.0 + 5.0 * servers).sqrt() - 2.0) / (16.0 * servers);
        let longer = (several * spare / self.load).min(0.24);
        cv_squared + (1.0 - cv_squared) / (1.0 + longer)
    }

    /// The wait when each request goes to one of `replicas` queues at random.
    pub(crate) fn wait_at_random(&self, replicas: u32, concurrency: u32) -> Wait {
        match replicas {
            0 => Wait::ENDLESS,
            _ => self.scaled(f64::from(replicas).recip()).wait(concurrency),
        }
    }

    /// The fewest servers behind one queue whose wait is `acceptable`, if any number will do.
    pub(crate) fn fewest_servers(&self, acceptable: impl Fn(Wait) -> bool) -> Option<u32> {
        let guess = (self.load + 0.5 * self.load.sqrt()).ceil() as u32;
        fewest(self.fewest_stable(), guess, |servers| {
            acceptable(self.wait(servers))
        })
    }

    /// The fewest replicas under random dispatch whose wait is `acceptable`, if any number will do.
    pub(crate) fn fewest_replicas_at_random(
        &self,
        concurrency: u32,
        acceptable: impl Fn(Wait) -> bool,
    ) -> Option<u32> {
        let stable = ((self.load / f64::from(concurrency)) as u32).saturating_add(1);
        fewest(stable, stable.saturating_add(stable / 2), |replicas| {
            acceptable(self.wait_at_random(replicas, concurrency))
        })
    }
}

impl std::ops::Add for Traffic {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            arrival_rate: self.arrival_rate + other.arrival_rate,
            load: self.load + other.load,
            second_moment: self.second_moment + other.second_moment,
        }
    }
}

impl std::iter::Sum for Traffic {
    fn sum<I: Iterator<Item = Self>>(classes: I) -> Self {
        classes.fold(Self::default(), std::ops::Add::add)
    }
}

/// A wait that is zero for some requests and exponential for the others.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Wait {
    /// The share of requests that wait.
    pub probability: f64,
    /// One over the mean wait of those that do; 0 in overload.
    pub rate: f64,
}

impl Wait {
    /// The wait in overload.
    pub(crate) const ENDLESS: Self = Self {
        probability: 1.0,
        rate: 0.0,
    };

    /// Over all requests; infinite in overload.
    pub(crate) fn mean(&self) -> f64 {
        self.probability / self.rate
    }

    /// The share of all requests that miss `within` only because they wait.
    pub(crate) fn makes_late(&self, service: &Service, within: f64) -> f64 {
        self.probability * service.late_by_waiting(within, self.rate)
    }

    /// P[wait + service <= `within`].
    pub(crate) fn attainment(&self, service: &Service, within: f64) -> f64 {
        (1.0 - service.tail(within) - self.makes_late(service, within)).clamp(0.0, 1.0)
    }
}
