//! s, n and attainment for every kind of pool.

use super::model::{Kind, Model};
use super::{Load, explain, open_limit};
use crate::model::{Admission, PoolSettings, Reason};
use crate::queueing::qed::{Hedges, USUAL_ROOM};
use crate::queueing::{
    Capacity, Class, Deadline, LimitedPool, MOST_SERVERS, Performance, ServiceModel, Targets,
    UncertainLoad, fewest_shared, meets_objectives,
};

const MOST_ROOMS_KEPT: usize = 32;
/// Of the misses that an SLA leaves after service, refusals may take this share.
const REFUSED_SHARE_OF_SLACK: f64 = 0.25;

/// What a steady load needs under FCFS, before the pool's bounds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Size {
    /// s: 0 for no load.
    pub servers: u32,
    pub replicas: u32,
    /// n: at least 1.
    pub admission_limit: u32,
}

/// Sizes a pool. It remembers only where its last search ended, to start the next one there:
/// answers do not depend on what was asked before, and there is nothing to save or reset.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sizer {
    /// The last answer's servers and places above the load, in square roots of that load.
    latest: Option<Hedges>,
    /// Algorithm 1's room, by delay probability and hold.
    rooms: Vec<((f64, f64), f64)>,
}

impl Sizer {
    /// The fewest servers that meet every target. An SLA that service times rule out is met
    /// within the nearest time that they allow.
    pub(crate) fn size(&mut self, pool: &PoolSettings, load: &Load) -> Size {
        let model = Model::new(pool, load);
        let (servers, limit) = self.capacity(&model);
        let replicas = servers.div_ceil(pool.concurrency);
        let running = replicas.max(1).saturating_mul(pool.concurrency);
        Size {
            servers,
            replicas,
            admission_limit: limit.unwrap_or_else(|| open_limit::limit(&model, running)),
        }
    }

    /// n for any number of servers. While they are enough, it meets the blocking target or refuses
    /// almost nothing; when they are not, it keeps admitted requests fast.
    pub(crate) fn admission_limit(
        &mut self,
        pool: &PoolSettings,
        load: &Load,
        servers: u32,
    ) -> u32 {
        let model = Model::new(pool, load);
        let servers = servers.clamp(1, MOST_SERVERS);
        match self.limited(&model) {
            Some(limited) => limited.protective_limit(servers, self.guess(&model).limit),
            None => open_limit::limit(&model, servers),
        }
    }

    /// Each class's share within its SLA's time, or without an SLA its share not delayed, under
    /// FCFS. It is 0 where the replicas cannot carry the load.
    pub(crate) fn attainment(
        &mut self,
        pool: &PoolSettings,
        load: &Load,
        replicas: u32,
    ) -> Vec<f64> {
        self.predict(pool, load, replicas.saturating_mul(pool.concurrency), None)
            .attainment
    }

    /// The reasons on admission and session targets, and on SLAs that are out of reach.
    pub(crate) fn reasons(&mut self, pool: &PoolSettings, load: &Load, size: &Size) -> Vec<Reason> {
        let classes = pool.classes.iter().zip(&load.classes);
        let mut reasons: Vec<Reason> = classes
            .filter_map(|(class, load)| explain::unreachable_sla(class, &load.service))
            .collect();
        let model = Model::new(pool, load);
        if let Some(limited) = self.limited(&model) {
            let capacity = Capacity {
                servers: size.servers.max(1),
                limit: size.admission_limit.max(1),
            };
            reasons.extend(explain::limits(model.kind, &limited, capacity));
        }
        reasons
    }

    /// What `servers` deliver against the SLAs as they are stated. Without a `limit`, a pool
    /// that is sized with one gets the limit that goes with the servers.
    pub(crate) fn predict(
        &mut self,
        pool: &PoolSettings,
        load: &Load,
        servers: u32,
        limit: Option<u32>,
    ) -> Prediction {
        let mut model = Model::new(pool, load);
        for (class, settings) in model.classes.iter_mut().zip(&pool.classes) {
            class.objective = settings.sla.map(Deadline::from);
        }
        let servers = servers.min(MOST_SERVERS);
        let Some(limited) = self.limited(&model).filter(LimitedPool::is_exact) else {
            return Prediction::without_limit(&model, servers);
        };
        let network = limit
            .or_else(|| limited.limit(servers, self.guess(&model).limit))
            .and_then(|limit| limited.steady_state(Capacity { servers, limit }));
        match network {
            Some(network) => {
                let (mut attainment, performance) =
                    (limited.attainment(&network), limited.performance(&network));
                // A logon that is refused makes no request.
                for (share, class) in attainment.iter_mut().zip(&pool.classes) {
                    if class.sla.is_some() && pool.admission.is_some() {
                        *share *= 1.0 - performance.blocking_probability;
                    }
                }
                Prediction {
                    attainment,
                    performance,
                    limit: Some(network.limit),
                }
            }
            None => Prediction::without_limit(&model, 0),
        }
    }

    /// The servers, and the limit where it is part of the answer.
    pub(crate) fn capacity(&mut self, model: &Model) -> (u32, Option<u32>) {
        let traffic = model.traffic();
        if traffic.load <= 0.0 {
            return (0, None);
        }
        let guess = self.guess(model);
        let (servers, limit) = if let Some(limited) = self.limited(model) {
            let capacity = limited.size(match self.latest {
                Some(_) => guess,
                None => limited.first_guess(),
            });
            (capacity.servers, Some(capacity.limit))
        } else if let Kind::QueuePerReplica { concurrency } = model.kind {
            let replicas = traffic.fewest_replicas_at_random(concurrency, |wait| {
                meets_objectives(&model.classes, wait)
            });
            let servers = replicas.map(|replicas| replicas.saturating_mul(concurrency));
            (servers.unwrap_or(u32::MAX).min(MOST_SERVERS), None)
        } else {
            (fewest_shared(&model.classes, Some(guess.servers)), None)
        };
        let occupancy = traffic.load + model.holding;
        // The half puts the next guess in the middle of the loads that have this answer.
        let above = |count: u32, load: f64| (f64::from(count) - 0.5 - load) / (1.0 + load).sqrt();
        self.latest = Some(Hedges {
            servers: above(servers, traffic.load),
            places: above(limit.unwrap_or(servers), occupancy),
        });
        (servers, limit)
    }

    /// The square-root rule, with the hedges of the last answer.
    fn guess(&self, model: &Model) -> Capacity {
        let hedges = self.latest.unwrap_or(Hedges {
            servers: 0.5,
            places: USUAL_ROOM,
        });
        let above = |hedge: f64, load: f64| (load + hedge * (1.0 + load).sqrt()).ceil() as u32;
        let load = model.traffic().load;
        Capacity {
            servers: above(hedges.servers, load),
            limit: above(hedges.places, load + model.holding),
        }
    }

    /// The pool as one that is sized together with its limit, if it is one and has load.
    pub(crate) fn limited(&mut self, model: &Model) -> Option<LimitedPool> {
        let (traffic, mut classes) = (model.traffic(), model.classes.clone());
        let (targets, retries, room) = match model.kind {
            _ if traffic.load <= 0.0 => return None,
            Kind::OneQueue | Kind::QueuePerReplica { .. } => return None,
            Kind::Sessions(sessions) => {
                let targets = Targets {
                    blocking_probability: Some(sessions.blocking_probability),
                    ..Targets::default()
                };
                (targets, false, USUAL_ROOM)
            }
            Kind::Admission(admission) => {
                let targets = Targets {
                    delay_probability: admission.delay_probability,
                    blocking_probability: allow_for_refusals(
                        &mut classes,
                        admission.blocking_probability,
                    ),
                    mean_delay: admission.mean_delay,
                };
                let room = self.room(&admission, traffic.load / traffic.arrival_rate);
                (targets, admission.retry_delay.is_some(), room)
            }
        };
        Some(LimitedPool {
            classes,
            holding: model.holding,
            targets,
            retries,
            room,
        })
    }

    /// Algorithm 1's eta: retries need a little more than the usual room.
    fn room(&mut self, admission: &Admission, service_time: f64) -> f64 {
        let Admission {
            delay_probability: Some(target),
            blocking_probability: None,
            hold_time: Some(hold_time),
            retry_delay: Some(_),
            ..
        } = *admission
        else {
            return USUAL_ROOM;
        };
        // Two digits are plenty, and noise in the measured service time seldom changes them.
        let hold = hold_time / service_time;
        let step = 10f64.powf(hold.log10().floor() - 1.0);
        let key = (target, (hold / step).round() * step);
        if let Some(&(_, room)) = self.rooms.iter().find(|(known, _)| *known == key) {
            return room;
        }
        if self.rooms.len() == MOST_ROOMS_KEPT {
            self.rooms.remove(0);
        }
        let room = Hedges::for_delay(target, USUAL_ROOM, key.1, true).places;
        // In overload the correction grows without bound, but a pool with retries never runs there.
        let room = room.min(2.0 * USUAL_ROOM);
        self.rooms.push((key, room));
        room
    }
}

/// A refused request misses its SLA. Returns the share that may be refused, and leaves the classes
/// what their SLAs then ask of those admitted.
fn allow_for_refusals(classes: &mut [Class], stated: Option<f64>) -> Option<f64> {
    let slacks =
        (classes.iter()).filter_map(|class| Some(class.binding_objective()?.slack(&class.service)));
    let by_slas = slacks
        .filter(|slack| *slack > 0.0)
        .map(|slack| REFUSED_SHARE_OF_SLACK * slack);
    let refused = by_slas.chain(stated).reduce(f64::min)?;
    for class in classes {
        if let Some(objective) = class
            .objective
            .as_mut()
            .filter(|objective| objective.slack(&class.service) > 0.0)
        {
            objective.probability /= 1.0 - refused;
        }
    }
    Some(refused)
}

/// What a number of servers delivers.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Prediction {
    pub attainment: Vec<f64>,
    /// Its mean delay is in seconds, and infinite in overload.
    pub performance: Performance,
    /// The limit that the figures assume.
    pub limit: Option<u32>,
}

impl Prediction {
    fn without_limit(model: &Model, servers: u32) -> Self {
        let (load, wait) = (
            UncertainLoad::certain(model.traffic().load),
            model.wait(servers),
        );
        Self {
            attainment: model.attainment(servers.into(), load).into_vec(),
            performance: Performance {
                blocking_probability: 0.0,
                delay_probability: wait.probability,
                mean_delay: wait.mean(),
            },
            limit: None,
        }
    }
}
