//! A replica's mean response time under load, by formula, as the real-service simulator has it.

use crate::queueing::{bisect, erlang_b};
use crate::simulate::Balancer;

/// Past this utilisation a step is too short for a steady state, and the wait grows as work piles up.
const STEADY_UP_TO: f64 = 0.9;
/// Few replicas are all busy at once more often than many, which adds about this part of the wait of
/// one queue for the pool.
const FEW_REPLICAS: f64 = 0.7;
/// The logarithm of the least likely idle replica that `two_choices` looks for.
const RAREST_IDLE: f64 = -200.0;

/// A request computes on cores that it shares, and then waits on a dependency.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Replica {
    /// Round robin is as good as one of the others, as far as a history can tell.
    pub balancer: Balancer,
    /// At least one.
    pub cores: f64,
    /// Whether requests wait for a core, and do not share.
    pub has_slots: bool,
    pub work: f64,
    pub io: f64,
}

/// What a pool is under.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Load {
    /// Requests per second on each replica.
    pub rate: f64,
    pub replicas: f64,
    /// For how long it lasts.
    pub seconds: f64,
}

impl Replica {
    /// The requests per second that keep it fully busy.
    pub(super) fn capacity(&self) -> f64 {
        self.cores / self.work
    }

    /// The requests in it when it is fully busy and none waits.
    pub(super) fn slots(&self) -> f64 {
        self.capacity() * (self.work + self.io)
    }

    pub(super) fn response_time(&self, load: Load) -> f64 {
        let utilisation = load.rate / self.capacity();
        let steady = utilisation.clamp(1e-9, STEADY_UP_TO);
        let all = self.cores * load.replicas.max(1.0).round();
        let (own, pooled) = (steady * self.cores, one_queue(all, steady * all));
        let (servers, stretch) = match self.balancer {
            Balancer::Shared => (all, pooled),
            Balancer::LeastRequest => {
                let among_many = two_choices(self.cores, self.io / self.work, own);
                (all, among_many + FEW_REPLICAS * (pooled - 1.0))
            }
            _ => (self.cores, one_queue(self.cores, own)),
        };
        // Kimber and Hollis's bend, which meets the wait of an overload that lasts a limited time.
        let spare = 1.0 - utilisation;
        let rounding = 4.0 * self.work / (servers * load.seconds);
        let spare = 0.5 * (spare + (spare * spare + rounding).sqrt());
        self.io + self.work * (1.0 + (stretch - 1.0) * (1.0 - steady) / spare.max(1e-12))
    }

    /// The rate at which the mean response takes `time`, in a pool of so many.
    pub(super) fn rate_at(&self, time: f64, replicas: f64) -> f64 {
        let is_slow = |rate| {
            let seconds = f64::INFINITY;
            let load = Load {
                rate,
                replicas,
                seconds,
            };
            self.response_time(load) > time
        };
        bisect(0.0, self.capacity(), is_slow)
    }
}

/// The time in an M/M/m queue over the service time, for any real `servers` from 1. Shared cores have
/// the same mean, whatever the spread of the work.
fn one_queue(servers: f64, load: f64) -> f64 {
    let (whole, ratio) = (servers.floor(), load / servers);
    let full = erlang_b(load, whole as u32);
    let beyond = full * ratio / (1.0 - ratio);
    let present = load * (1.0 - full) + beyond * (whole + 1.0 / (1.0 - ratio));
    present / (1.0 + beyond) / load
}

/// The same where each request goes to the less busy of two replicas, in the limit of many. The
/// balancer also counts those that wait on the dependency, for `io` service times.
fn two_choices(cores: f64, io: f64, load: f64) -> f64 {
    let departures = departure_rates(cores, io);
    // The mean held, if the shares that follow from this share of idle replicas stay within the whole.
    let held = |log_idle: f64| {
        let (mut share, mut left, mut held) = (log_idle.exp(), 1.0, 0.0);
        for departure in &departures {
            let above = left - share;
            if above <= 0.0 {
                return None;
            }
            share *= load * (left + above) / departure;
            (left, held) = (above, held + above);
        }
        Some(held)
    };
    let (mut low, mut high) = (RAREST_IDLE, 0.0);
    for _ in 0..50 {
        let middle = f64::midpoint(low, high);
        *(if held(middle).is_some() {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    held(low).map_or(1.0, |held| (held / load - io).max(1.0))
}

/// How fast requests leave a replica that holds 1, 2, … of them: the throughput of a closed network
/// of its cores and the dependency, by Buzen's convolution.
fn departure_rates(cores: f64, io: f64) -> Vec<f64> {
    let most = (2.0 * cores * (1.0 + io)) as usize + 14;
    let weights = |factor: &dyn Fn(f64) -> f64| -> Vec<f64> {
        let next = |weight: &mut f64, count: usize| {
            Some(std::mem::replace(weight, *weight * factor(count as f64)))
        };
        (1..=most + 1).scan(1.0, next).collect()
    };
    let computing = weights(&|count| cores / count.min(cores));
    let waiting = weights(&|count| cores * io / count);
    let sum = |held: usize| {
        (0..=held)
            .map(|own| computing[own] * waiting[held - own])
            .sum()
    };
    let sums: Vec<f64> = (0..=most).map(sum).collect();
    sums.windows(2)
        .map(|pair| cores * pair[0] / pair[1])
        .collect()
}
