//! A pool's settings and load, in the terms of the formulas.

use crate::model::{Admission, Dispatch, PoolSettings, Sessions};
use crate::queueing::{Class, Deadline, Service, ServiceModel, Shares, Traffic, Wait, members};

/// Keeps every sum finite, and is far beyond any pool's bounds.
const HIGHEST_RATE: f64 = 1e18;
/// Under this many busy servers a class counts as idle.
const LOWEST_LOAD: f64 = 1e-30;

/// What a pool is asked to carry.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Load {
    /// In the order of the pool's classes.
    pub classes: Vec<ClassLoad>,
    /// From the modified offered load: with `admission` the places held after service, and with
    /// `sessions` the users logged on, who then set the rate of requests. Absent, it is what the
    /// arrival rates lead to.
    pub second_stage: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct ClassLoad {
    /// Per second; logons in a `sessions` pool.
    pub arrival_rate: f64,
    pub service: Service,
}

impl Load {
    /// These arrival rates with the configured service times, exponential unless a spread is given.
    pub(crate) fn configured(pool: &PoolSettings, rates: impl IntoIterator<Item = f64>) -> Self {
        let classes = pool.classes.iter().zip(rates);
        Self {
            classes: classes
                .map(|(class, arrival_rate)| ClassLoad {
                    arrival_rate,
                    service: Service::new(class.service_time, class.service_cv.unwrap_or(1.0)),
                })
                .collect(),
            second_stage: None,
        }
    }
}

/// Which formulas describe the pool.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    OneQueue,
    QueuePerReplica { concurrency: u32 },
    Admission(Admission),
    Sessions(Sessions),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Model {
    pub kind: Kind,
    /// Their rates count requests, and their objectives are within reach.
    pub classes: Vec<Class>,
    /// The load of the stage after service: places held, or users thinking.
    pub holding: f64,
}

impl Model {
    pub(crate) fn new(pool: &PoolSettings, load: &Load) -> Self {
        let kind = match (pool.admission, pool.sessions, pool.dispatch) {
            (Some(admission), ..) => Kind::Admission(admission),
            (_, Some(sessions), _) => Kind::Sessions(sessions),
            (.., Dispatch::Shared) => Kind::OneQueue,
            (.., Dispatch::Random) => Kind::QueuePerReplica {
                concurrency: pool.concurrency,
            },
        };
        let classes = pool.classes.iter().zip(&load.classes);
        let classes = classes.map(|(settings, class)| {
            let rate = match (kind, load.second_stage) {
                (Kind::Sessions(sessions), Some(users)) => {
                    users / (sessions.think_time + class.service.mean())
                }
                (Kind::Sessions(sessions), None) => {
                    class.arrival_rate * sessions.requests_per_session
                }
                _ => class.arrival_rate,
            };
            let is_busy = rate * class.service.mean() >= LOWEST_LOAD;
            Class {
                arrival_rate: if is_busy { rate.min(HIGHEST_RATE) } else { 0.0 },
                service: class.service,
                objective: settings
                    .sla
                    .map(|sla| Deadline::from(sla).or_reachable(&class.service)),
            }
        });
        let classes: Vec<Class> = classes.collect();
        let requests: f64 = classes.iter().map(|class| class.arrival_rate).sum();
        let holding = match kind {
            Kind::Sessions(sessions) => requests * sessions.think_time,
            Kind::Admission(Admission {
                hold_time: Some(hold_time),
                ..
            }) => load
                .second_stage
                .map_or(requests * hold_time, |held| held.max(0.0)),
            _ => 0.0,
        };
        Self {
            kind,
            classes,
            holding,
        }
    }

    pub(crate) fn traffic(&self) -> Traffic {
        self.classes.iter().map(Class::traffic).sum()
    }

    /// Whether the formulas for waiting are exact.
    pub(crate) fn has_one_exponential_service(&self) -> bool {
        let exponential = |class: &Class| class.service.cv() == 1.0;
        (self.classes.iter())
            .all(|class| exponential(class) && class.service == self.classes[0].service)
    }

    /// The wait before `servers` when nothing is refused.
    pub(crate) fn wait(&self, servers: u32) -> Wait {
        self.wait_of(self.traffic(), servers)
    }

    fn wait_of(&self, traffic: Traffic, servers: u32) -> Wait {
        match self.kind {
            Kind::QueuePerReplica { concurrency } => {
                traffic.wait_at_random(servers / concurrency, concurrency)
            }
            _ => traffic.wait(servers),
        }
    }

    /// Some of the classes, with servers of their own.
    pub(crate) fn group(&self, group: u64) -> Self {
        let mut part = Self {
            kind: self.kind,
            classes: members(group).map(|index| self.classes[index]).collect(),
            holding: 0.0,
        };
        if self.holding > 0.0 && part.traffic().arrival_rate > 0.0 {
            part.holding = self.holding * part.traffic().arrival_rate / self.traffic().arrival_rate;
        }
        part
    }

    /// The classes' indices, from the one that can wait least. Those without an SLA come last.
    pub(crate) fn strictest_first(&self) -> Vec<usize> {
        let patience = |class: &Class| {
            class.objective.map_or(f64::INFINITY, |objective| {
                objective.patience(&class.service)
            })
        };
        rising_order(self.classes.iter().map(patience).collect())
    }
}

/// Fixed slots by the formulas in full, where nothing is refused. For a class without an SLA, any
/// wait is a miss.
impl ServiceModel for Model {
    fn step(&self) -> f64 {
        match self.kind {
            Kind::QueuePerReplica { concurrency } => concurrency.into(),
            _ => 1.0,
        }
    }

    fn late_at_best(&self, class: usize) -> f64 {
        let Class {
            service, objective, ..
        } = &self.classes[class];
        objective.map_or(0.0, |objective| service.tail(objective.within))
    }

    fn late_by_load(&self, servers: f64, load: f64) -> Shares {
        let traffic = self.traffic();
        let scale = if traffic.load > 0.0 {
            load / traffic.load
        } else {
            1.0
        };
        let wait = self.wait_of(traffic.scaled(scale), servers as u32);
        let late = |class: &Class| match class.objective {
            Some(objective) => wait.makes_late(&class.service, objective.within),
            None => wait.probability,
        };
        self.classes.iter().map(late).collect()
    }
}

/// The indices of `values`, from the lowest value's.
pub(crate) fn rising_order(values: Vec<f64>) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    order
}

impl From<crate::model::Sla> for Deadline {
    fn from(sla: crate::model::Sla) -> Self {
        Self {
            within: sla.within,
            probability: sla.probability,
        }
    }
}
