//! What is simulated.

use super::{PerObjective, Service};
use crate::model::ClassSettings;

/// A request is dropped once it has waited this many times its SLA's time.
pub(crate) const PATIENCE: f64 = 5.0;

/// A pool and its requests, apart from the number of servers.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct System {
    pub classes: Vec<SimulatedClass>,
    pub discipline: Discipline,
    /// `Some(n)` gives every `n` servers a queue of their own, and each request a random queue.
    pub servers_per_queue: Option<u32>,
    pub after_service: AfterService,
    /// The mean time until a refused arrival tries again. Absent, it is lost.
    pub retry_delay: Option<f64>,
}

impl System {
    /// One FCFS queue, which requests leave when they are served.
    pub(crate) fn new(classes: Vec<SimulatedClass>) -> Self {
        Self {
            classes,
            discipline: Discipline::Fcfs,
            servers_per_queue: None,
            after_service: AfterService::Leave,
            retry_delay: None,
        }
    }

    /// Requests per second, were nobody refused.
    pub(crate) fn request_rate(&self) -> f64 {
        let arrivals: f64 = self.classes.iter().map(|class| class.arrival_rate).sum();
        arrivals * self.after_service.requests_per_arrival()
    }

    /// Busy servers, were nobody refused.
    pub(crate) fn load(&self) -> f64 {
        let load = |class: &SimulatedClass| class.arrival_rate * class.service.mean();
        self.classes.iter().map(load).sum::<f64>() * self.after_service.requests_per_arrival()
    }
}

/// Requests of one kind, which arrive as a Poisson stream.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SimulatedClass {
    /// Per second; logons, where there are sessions.
    pub arrival_rate: f64,
    pub service: Service,
    /// The SLA's time.
    pub within: f64,
    /// The SLA's share.
    pub probability: f64,
    /// Each other objective's time; infinite without one.
    pub deadlines: PerObjective,
    /// A request that has waited this long is dropped, and counts as missed.
    pub timeout: f64,
}

impl SimulatedClass {
    /// Without an SLA, and with endless patience.
    pub(crate) fn new(arrival_rate: f64, service: Service) -> Self {
        Self {
            arrival_rate,
            service,
            within: f64::INFINITY,
            probability: 0.0,
            deadlines: PerObjective::all(f64::INFINITY),
            timeout: f64::INFINITY,
        }
    }

    pub(crate) fn with_sla(self, within: f64, probability: f64) -> Self {
        Self {
            within,
            probability,
            ..self
        }
    }

    /// Takes the SLA and the other objectives from the settings. Only an SLA limits patience.
    pub(super) fn judge_by(&mut self, class: &ClassSettings) {
        (self.within, self.probability) =
            (class.sla).map_or((f64::INFINITY, 0.0), |sla| (sla.within, sla.probability));
        self.timeout = PATIENCE * self.within;
        self.deadlines = PerObjective::from_fn(|objective| {
            let stated = class.objectives.get(&objective);
            stated.map_or(f64::INFINITY, |sla| sla.within)
        });
    }
}

/// Which waiting request a free server takes. Within a class it is always the oldest.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Discipline {
    Fcfs,
    /// Head of the line: indices of classes, first first. Classes left out come last.
    Hol(Vec<usize>),
    /// Probability dependent priority: the class whose attainment is furthest below its SLA.
    Pdp {
        /// The age at which an outcome's weight has fallen to 1/e; infinite for lifetime counters.
        memory: f64,
        /// The time between changes of order; zero for a change at every outcome.
        refresh: f64,
    },
}

impl Discipline {
    /// As Hu, Wong, Iszlai and Litoiu (2009, section 4.2) define it.
    #[allow(dead_code, reason = "for tests, and the papers' experiments")]
    pub(crate) const LIFETIME_PDP: Self = Self::Pdp {
        memory: f64::INFINITY,
        refresh: 0.0,
    };
}

/// What an admitted arrival does besides being served. The times are means of exponentials.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum AfterService {
    Leave,
    /// It keeps its place under the admission limit for a while.
    Hold {
        time: f64,
    },
    /// It is a user, who thinks before each request and leaves after one in `requests`.
    Session {
        think_time: f64,
        requests: f64,
    },
}

impl AfterService {
    pub(crate) fn requests_per_arrival(self) -> f64 {
        match self {
            Self::Session { requests, .. } => requests.max(1.0),
            Self::Leave | Self::Hold { .. } => 1.0,
        }
    }

    /// The mean time from an arrival to its last request's end, if nobody waits.
    pub(crate) fn working_time(self, service_time: f64) -> f64 {
        match self {
            Self::Session { think_time, .. } => {
                (think_time + service_time) * self.requests_per_arrival()
            }
            Self::Leave | Self::Hold { .. } => service_time,
        }
    }

    /// The mean time for which a place is kept without a request; zero if it never is.
    pub(super) fn idle_time(self) -> f64 {
        match self {
            Self::Leave => 0.0,
            Self::Hold { time } => time,
            Self::Session { think_time, .. } => think_time,
        }
    }
}
