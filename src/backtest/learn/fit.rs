//! Tries replicas of every kind and size against the evidence.

use super::evidence::{Bin, Evidence, mean};
use super::replica::Replica;
use crate::model::{Dispatch, PoolSettings};
use crate::simulate::Balancer;

/// The capacities that are tried, in multiples of the highest load seen, and the factor between them.
const SEARCHED: (f64, f64) = (0.6, 3.0);
const SEARCH_STEP: f64 = 1.025;
/// Costs are in units of log-likelihood. Fits within this of the best are as good.
const AS_GOOD: f64 = 2.0;
/// What the evidence must show to overrule a stated `concurrency` or `dispatch`, or a busy CPU.
const AGAINST_THE_KNOWN: f64 = 3.0;
/// No service follows a formula: it may be off by this part of the unloaded time, and by this part
/// of the wait.
const MISFIT: (f64, f64) = (0.004, 0.1);
/// Fits are compared where responses take between these multiples of the quickest.
const KNEE: (f64, f64) = (1.6, 3.0);
/// The degrees of freedom of the errors: one odd bin must not decide the fit.
const TAIL: f64 = 5.0;
/// A replica with more requests in it gains little from the balancer, and is slow to work out.
const MOST_SLOTS_TO_BALANCE: f64 = 40.0;
/// A slow dependency is replayed as a multiple of the time on it, so there must be some.
const LEAST_IO: f64 = 0.005;

/// What requests queue for.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Limit {
    /// Cores, for so many seconds of each request.
    Cpu(f64),
    /// Something that they share for at least this part of their time.
    Part(f64),
    /// Places that they keep throughout: so many, or as many as fit.
    Slots(Option<u32>),
}

/// A replica that fits, and the rate on it at which responses slow to the knee.
#[derive(Debug, Clone, Copy)]
pub(super) struct Fit {
    pub replica: Replica,
    pub knee_time: f64,
    pub knee_rate: f64,
}

/// Of the replicas that fit best, the one that carries least and the one that carries most.
pub(super) fn ends(evidence: &Evidence, pool: &PoolSettings) -> Option<[Fit; 2]> {
    let bins = &evidence.bins;
    let top = bins.last()?.load.rate;
    let likely = |bin: &Bin| bin.response_time + bin.error;
    let quickest = bins.iter().map(likely).reduce(f64::min)?;
    let larger = |capacity: &f64| (*capacity < SEARCHED.1 * top).then_some(capacity * SEARCH_STEP);
    let mut fits = Vec::new();
    for (balancer, limit, against) in kinds(evidence, pool) {
        for capacity in std::iter::successors(Some(SEARCHED.0 * top), larger) {
            let fit = fit(bins, quickest, |time| {
                build(balancer, limit, capacity, time)
            });
            fits.extend(fit.map(|(cost, replica)| (cost + against, replica)));
        }
    }
    let best = fits.iter().map(|fit| fit.0).reduce(f64::min)?;
    fits.retain(|fit| fit.0 <= best + AS_GOOD);
    // The mean at which exponential times would just meet the strictest SLA.
    let tolerated = (pool.classes.iter().zip(&evidence.class_costs))
        .filter_map(|(class, cost)| {
            class
                .sla
                .map(|sla| sla.within / -(-sla.probability).ln_1p() / cost)
        })
        .fold(f64::MAX, f64::min);
    let knee_time = tolerated.clamp(KNEE.0 * quickest, KNEE.1 * quickest);
    let replicas = mean(bins.iter().map(|bin| (bin.load.replicas, bin.requests)))?;
    let at_the_knee = |(_, replica): (f64, Replica)| Fit {
        replica,
        knee_time,
        knee_rate: replica.rate_at(knee_time, replicas),
    };
    let mut ranked = Vec::from_iter(fits.into_iter().map(at_the_knee));
    ranked.sort_by(|a, b| a.knee_rate.total_cmp(&b.knee_rate));
    Some([*ranked.first()?, *ranked.last()?])
}

/// Each with what speaks against it beforehand.
fn kinds(evidence: &Evidence, pool: &PoolSettings) -> Vec<(Balancer, Limit, f64)> {
    let stated = (!pool.learnt.concurrency).then_some(Limit::Slots(Some(pool.concurrency)));
    let known = stated.or(evidence.compute_time.map(Limit::Cpu));
    let shared = (evidence.compute_time.map(Limit::Cpu).into_iter())
        .chain([0.0, 0.5, 1.0].map(Limit::Part))
        .flat_map(|limit| [(Balancer::Random, limit), (Balancer::LeastRequest, limit)]);
    let stated = (stated.into_iter())
        .flat_map(|limit| [(Balancer::Random, limit), (Balancer::Shared, limit)]);
    let weighed = |(balancer, limit)| {
        let is_shared = balancer == Balancer::Shared;
        let contradicts = known.is_some_and(|known| known != limit)
            || !pool.learnt.dispatch && is_shared != (pool.dispatch == Dispatch::Shared);
        (balancer, limit, f64::from(contradicts) * AGAINST_THE_KNOWN)
    };
    let all = shared
        .chain(stated)
        .chain([(Balancer::Shared, Limit::Slots(None))]);
    all.map(weighed).collect()
}

/// A replica that serves about `capacity` requests a second, and one alone in `time`.
fn build(balancer: Balancer, limit: Limit, capacity: f64, time: f64) -> Option<Replica> {
    let longest = time * (1.0 - LEAST_IO);
    let work = match limit {
        Limit::Cpu(seconds) => seconds,
        Limit::Part(share) => share * time,
        Limit::Slots(_) => time,
    };
    // Less than one core is the same as one that is slower.
    let work = work.max(capacity.recip()).min(longest);
    let cores = (capacity * work).max(1.0);
    let replica = Replica {
        balancer,
        cores: match limit {
            Limit::Slots(stated) => stated.map_or(cores.round(), f64::from),
            _ => cores,
        },
        has_slots: matches!(limit, Limit::Slots(_)),
        work,
        io: time - work,
    };
    let is_too_large =
        balancer == Balancer::LeastRequest && replica.slots() > MOST_SLOTS_TO_BALANCE;
    (!is_too_large).then_some(replica)
}

/// Finds the unloaded time that suits a kind of replica, and gives the cost of what is left over.
fn fit(
    bins: &[Bin],
    quickest: f64,
    build: impl Fn(f64) -> Option<Replica>,
) -> Option<(f64, Replica)> {
    let precision = |bin: &Bin| {
        let misfit = MISFIT.0 * quickest + MISFIT.1 * (bin.response_time - quickest).max(0.0);
        (bin.error.powi(2) + misfit.powi(2)).recip()
    };
    let ratios = |replica: Replica| {
        let ratio = |bin: &Bin| bin.response_time / replica.response_time(bin.load);
        Vec::from_iter(bins.iter().map(ratio))
    };
    let mut time = quickest;
    for _ in 0..4 {
        let ratios = ratios(build(time)?);
        // Each bin's pull is bounded, as its cost is.
        let weighed = |(bin, ratio): (&Bin, f64)| {
            let weight = precision(bin) * bin.response_time.powi(2);
            (
                ratio.ln(),
                weight / (1.0 + weight * ratio.ln().powi(2) / TAIL),
            )
        };
        time *= mean(bins.iter().zip(ratios).map(weighed))?.exp();
    }
    let replica = build(time)?;
    let cost = |(bin, ratio): (&Bin, f64)| {
        let off = bin.response_time * ratio.ln();
        0.5 * (TAIL + 1.0) * (precision(bin) * off * off / TAIL).ln_1p()
    };
    let cost: f64 = bins.iter().zip(ratios(replica)).map(cost).sum();
    (cost.is_finite() && replica.capacity().is_normal()).then_some((cost, replica))
}
