//! Classes of requests with their SLAs, and the servers that they need together.

use super::numeric::bisect;
use super::{MOST_SERVERS, Service, Traffic, Wait, fewest};

/// Where an SLA is out of reach, waiting may cause this part of the misses that it allows.
const MISSES_LEFT_TO_WAITING: f64 = 0.1;

/// P[response time <= `within`] >= `probability`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Deadline {
    pub within: f64,
    pub probability: f64,
}

impl Deadline {
    /// The share of requests that waiting may make late. Zero or less: no pool meets the objective.
    pub(crate) fn slack(&self, service: &Service) -> f64 {
        1.0 - self.probability - service.tail(self.within)
    }

    /// The longest mean wait that the objective survives when every request waits.
    pub(crate) fn patience(&self, service: &Service) -> f64 {
        let wait = |exponent: f64| self.within * exponent.exp();
        let slack = self.slack(service);
        wait(bisect(-25.0, 10.0, |exponent| {
            service.late_by_waiting(self.within, wait(exponent).recip()) >= slack
        }))
    }

    /// The objective itself if some pool meets it, or else the same share within a time that can be met.
    pub(crate) fn or_reachable(self, service: &Service) -> Self {
        if self.slack(service) > 0.0 {
            return self;
        }
        let misses = (1.0 - self.probability) * (1.0 - MISSES_LEFT_TO_WAITING);
        Self {
            within: service.exceeded_by(misses),
            ..self
        }
    }
}

/// One kind of request.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Class {
    pub arrival_rate: f64,
    pub service: Service,
    pub objective: Option<Deadline>,
}

impl Class {
    pub(crate) fn traffic(&self) -> Traffic {
        Traffic::new(self.arrival_rate, &self.service)
    }

    /// A class without requests asks nothing of the pool.
    pub(crate) fn binding_objective(&self) -> Option<Deadline> {
        self.objective.filter(|_| self.arrival_rate > 0.0)
    }
}

pub(crate) fn meets_objectives(classes: &[Class], wait: Wait) -> bool {
    classes.iter().all(|class| {
        class.binding_objective().is_none_or(|objective| {
            let slack = objective.slack(&class.service);
            // The first test spares the convolution when hardly anyone waits.
            wait.probability < slack || wait.makes_late(&class.service, objective.within) < slack
        })
    })
}

/// The fewest servers behind one queue that meet every objective: none for no load, and
/// [`MOST_SERVERS`] where no number will do. A good `guess` only saves time.
pub(crate) fn fewest_shared(classes: &[Class], guess: Option<u32>) -> u32 {
    let traffic: Traffic = classes.iter().map(Class::traffic).sum();
    if traffic.load <= 0.0 {
        return 0;
    }
    let acceptable = |wait| meets_objectives(classes, wait);
    let found = match guess {
        Some(guess) => fewest(traffic.fewest_stable(), guess, |servers| {
            acceptable(traffic.wait(servers))
        }),
        None => traffic.fewest_servers(acceptable),
    };
    found.unwrap_or(MOST_SERVERS)
}
